"""The default method's constants that cannot be derived."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """From `make calibrate`; benchmarks/calibrate.py says on what they are calibrated, and to what end."""

    lambda_white: float = 0.329  # null SDs
    lambda_smooth: float = 0.107  # null SDs per voxel of correlation length
    outline: float = 0.781  # the level at which regions are outlined, as a share of the smallest effect
    caution: float = 11.52  # how heavily a peak that noise could have made counts against its region
    edge_white: float = 0.773  # how far the true edge may lie from the outline, in voxels
    edge_smooth: float = 0.36  # and per voxel of correlation length
    slope: float = 1.42  # the prior's log-odds are slope · logit(depth) + offset − sharpness · contrast
    offset: float = 1.108
    sharpness: float = 0.624  # a rim that stands well above the smallest effect leaves less doubt about the edge
    temper: float = 0.918  # a voxel's own z has already helped to draw the outline, so it counts for less


CALIBRATED = Constants()
