"""Read, fit, select, describe, save."""
