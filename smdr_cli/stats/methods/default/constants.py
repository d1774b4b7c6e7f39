"""The default method's constants that cannot be derived. docs/method.md gives the reason for each."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """`make calibrate` scores these and their neighbours on the project's own scenes. SDs are those of the noise."""

    lambda_white: float = 0.33  # the fused lasso's penalty in rough noise, in SDs
    lambda_smooth: float = 0.11  # and in smooth noise, in SDs per voxel of correlation length
    effect_variance: float = 0.21  # what fine-grained effects add to the measured variance of the noise
    toll: float = 2.5  # the independent values of the noise that a component of the effects pays at each EM step
    skew: float = 1.1  # how much longer than a Gaussian's the outer tail of an effect's posterior is
    outline: float = 0.42  # the fused height at which regions are outlined, as a share of the smallest effect
    false_regions: float = 0.2  # the share of the kept regions that noise may be expected to have made
    region_cut: float = 0.57  # a region keeps all above this share of its peak, times the fourth root of beta
    prior_slope: float = 4.0  # the prior's log-odds per SD of fused height
    budget: float = 0.77  # the share of beta that is spent; the rest covers the error of the estimate
    least_chance: float = 0.23  # a voxel less likely than this times beta is not worth marking
    speck_mm: float = 7.0  # a piece smaller than a cube of this side is not marked on a fair chance alone
    core: float = 0.74  # the least posterior in the core
    core_evidence: float = 22.0  # with fewer independent active values than this, the core asks for more
    certain: float = 0.95  # a voxel with this posterior is never dropped, and each piece of the core holds one


CALIBRATED = Constants()
