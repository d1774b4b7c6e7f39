"""Measures of a selection. Each takes arrays over the analysed voxels, and gives numbers or dataclasses."""
