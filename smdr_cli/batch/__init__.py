"""Many scans: finding them, running them, and summing them up."""
