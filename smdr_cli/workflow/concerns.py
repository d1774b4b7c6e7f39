"""The warnings that a result gives rise to."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from smdr_cli.errors import ADVICE, Log, Notice
from smdr_cli.stats.null import Null, robust_null
from smdr_cli.workflow.laterality import Sides

if TYPE_CHECKING:
    from smdr_cli.workflow.result import Result

# Either moves the share of noise above z = 3.1 about fivefold or more.
NULL_SHIFT, NULL_STRETCH = 0.5, 4 / 3
# Activation itself widens the whole map, so that gets more room.
BULK_SHIFT, BULK_STRETCH = 0.75, 1.6
LARGE_SHARE = 0.25
NO_DATA_SHARE = 0.25
LAMBDA_RATIO = 3
FEWEST_NEAR_LESION = 5  # voxels; FDR at 0.05 leaves the odd false one anywhere


def concerns(result: Result) -> list[Notice]:
    """Those from reading the files too, the gravest first."""
    log, share, lesion = Log(list(result.scan.log.warnings)), result.selected.mean(), result.lesion
    if not share:
        log.warn("no_activation", "No activation was found.")
    if share > LARGE_SHARE:
        log.warn("large_selection", f"{share:.0%} of the analysed brain is selected, which is more than a quarter.")
    if result.options.method == "smdr":
        for beta in result.options.levels:
            selected = result.fit.select(beta)
            missed = result.fit.bmdr(selected) or 0
            if selected.any() and missed > beta:
                log.warn(
                    "weak_evidence",
                    f"About {missed:.0%} of the activation is probably missed, where beta allows {beta * 100:g}%. "
                    "The rest is too faint to find without marking much of the brain.",
                )
                break
    if not result.fit.converged:
        log.warn("not_converged", "The solver stopped before it had converged.")
    if result.fit.lam and result.fit.usual_lam and result.fit.lam > LAMBDA_RATIO * result.fit.usual_lam:
        log.warn("unusual_lambda", f"--lambda is far above the {result.fit.usual_lam:.2g} that suits this map.")
    if unusual := _unusual_null(result):
        log.warn(
            "unusual_null",
            f"The background of this map has mean {unusual.mean:.2f} and SD {unusual.sd:.2f}, "
            "where a clean z map's has 0 and 1.",
        )
    if lesion and lesion.no_data_share > NO_DATA_SHARE:
        log.warn(
            "lesion_no_data",
            f"{lesion.no_data_share:.0%} of the lesion and its {lesion.margin:g} mm margin has no data "
            "(any part outside the brain included).",
        )
    if len(passed := _passed_over_near_lesion(result)) >= FEWEST_NEAR_LESION:
        log.warn(
            "signal_near_lesion",
            f"{len(passed)} unselected voxels within the lesion's margin (|z| up to {passed.max():.1f}) "
            "would pass a plain FDR threshold of 0.05.",
        )
    if isinstance(result.sides, Sides):
        log.warnings += result.sides.warnings
    return sorted(log.warnings, key=lambda notice: list(ADVICE).index(notice.code))


def _passed_over_near_lesion(result: Result) -> np.ndarray:
    """The strength of the margin's voxels that stand apart from the selection, and that plain FDR would keep."""
    if not result.lesion:
        return np.empty(0)
    return result.strength[result.layering.usual & result.lesion.zone & ~result.graph.grown(result.selected)]


def _unusual_null(result: Result) -> Null | None:
    bulk = robust_null(result.scan.z)
    background = result.null if result.options.null == "empirical" else bulk
    for null, shift, stretch in ((background, NULL_SHIFT, NULL_STRETCH), (bulk, BULK_SHIFT, BULK_STRETCH)):
        if abs(null.mean) > shift or not 1 / stretch < null.sd < stretch:
            return null
    return None
