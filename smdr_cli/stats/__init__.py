"""The statistics: arrays in, dataclasses out."""
