"""The warnings that a fitted map gives rise to. Those about the files arise where the files are read."""

from __future__ import annotations

from typing import Any

from smdr_cli.analysis.fitted import FittedMap
from smdr_cli.errors import Log
from smdr_cli.stats.null import Null, robust_null

# Either moves the share of noise above z = 3.1 about fivefold or more.
NULL_SHIFT = 0.5
NULL_STRETCH = 4 / 3
# Activation itself widens the whole map, so that gets more room.
BULK_SHIFT = 0.75
BULK_STRETCH = 1.6
LARGE_SHARE = 0.25
NO_DATA_SHARE = 0.25
LAMBDA_RATIO = 3
FEWEST_NEAR_LESION = 5  # voxels; FDR at 0.05 leaves the odd false one anywhere


def review(fitted: FittedMap, levels: list[dict[str, Any]]) -> Log:
    """Return the scan's log, with what the result adds to it. `levels` holds the figures at each requested level."""
    log = fitted.log.copy()
    _review_selection(fitted, log)
    if fitted.options.method == "smdr":
        _review_misses(levels, log)
    _review_fit(fitted, log)
    _review_null(fitted, log)
    _review_lesion(fitted, log)
    return log


def _review_selection(fitted: FittedMap, log: Log) -> None:
    share = fitted.selected.mean()
    if not share:
        log.warn("no_activation", "No activation was found.")
    if share > LARGE_SHARE:
        log.warn("large_selection", f"{share:.0%} of the analysed brain is selected, which is more than a quarter.")


def _review_misses(levels: list[dict[str, Any]], log: Log) -> None:
    for level in levels:
        if level["n_selected"] and level["bmdr"] > level["beta"]:
            log.warn(
                "weak_evidence",
                f"About {level['bmdr']:.0%} of the activation is probably missed, where beta allows "
                f"{level['beta'] * 100:g}%. The rest is too faint to find without marking much of the brain.",
            )
            return


def _review_fit(fitted: FittedMap, log: Log) -> None:
    fit = fitted.fit
    if not fit.converged:
        log.warn("not_converged", "The solver stopped before it had converged.")
    if fit.lam and fit.usual_lam and fit.lam > LAMBDA_RATIO * fit.usual_lam:
        log.warn("unusual_lambda", f"--lambda is far above the {fit.usual_lam:.2g} that suits this map.")


def _review_null(fitted: FittedMap, log: Log) -> None:
    bulk = robust_null(fitted.scan.z)
    background = fitted.null if fitted.options.null == "empirical" else bulk
    for null, shift, stretch in ((background, NULL_SHIFT, NULL_STRETCH), (bulk, BULK_SHIFT, BULK_STRETCH)):
        if _is_far_from_standard(null, shift, stretch):
            log.warn(
                "unusual_null",
                f"The background of this map has mean {null.mean:.2f} and SD {null.sd:.2f}, "
                "where a clean z map's has 0 and 1.",
            )
            return


def _is_far_from_standard(null: Null, shift: float, stretch: float) -> bool:
    return abs(null.mean) > shift or not 1 / stretch < null.sd < stretch


def _review_lesion(fitted: FittedMap, log: Log) -> None:
    lesion = fitted.lesion
    if not lesion:
        return
    if lesion.no_data_share > NO_DATA_SHARE:
        log.warn(
            "lesion_no_data",
            f"{lesion.no_data_share:.0%} of the lesion and its {lesion.margin:g} mm margin has no data "
            "(any part outside the brain included).",
        )
    apart_from_selection = ~fitted.graph.grown(fitted.selected)
    passed_over = fitted.strength[fitted.layering.usual & lesion.zone & apart_from_selection]
    if len(passed_over) >= FEWEST_NEAR_LESION:
        log.warn(
            "signal_near_lesion",
            f"{len(passed_over)} unselected voxels within the lesion's margin (|z| up to {passed_over.max():.1f}) "
            "would pass a plain FDR threshold of 0.05.",
        )
