"""Several tasks and runs of one person, on one anatomy and one lesion."""
