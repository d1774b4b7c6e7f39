"""The figures that describe a selection at one level, and over a ladder of betas."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smdr_cli.stats import screening
from smdr_cli.workflow.laterality import Sides
from smdr_cli.workflow.lesion import Lesion

if TYPE_CHECKING:
    from smdr_cli.workflow.result import Result

LADDER = (0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01)


def measure(result: Result, level: float) -> dict[str, Any]:
    """None stands for what the method or the inputs cannot tell."""
    selected, posterior, lesion = result.fit.select(level), result.fit.posterior, result.lesion
    count = int(np.count_nonzero(selected))
    figures = {
        result.method.level: level,
        "n_selected": count,
        "volume_mm3": round(count * result.scan.grid.voxel_volume, 1),
        "bmdr": None if posterior is None else screening.bmdr(posterior, selected),
        "expected_fdr": None if posterior is None else screening.expected_fdr(posterior, selected),
        "laterality_index": result.sides.index(selected) if isinstance(result.sides, Sides) else None,
    }
    return figures | ({"lesion": _near_lesion(lesion, selected, posterior)} if lesion else {})


def _near_lesion(lesion: Lesion, selected: np.ndarray, posterior: np.ndarray | None) -> dict[str, Any]:
    local = np.zeros(0) if posterior is None else posterior[lesion.zone]
    return {
        "distance_mm": round(float(lesion.distances(selected).min()), 3) if selected.any() else None,
        "overlap_mm3": round(float(lesion.overlaps[selected].sum()), 1),
        "n_selected_in_margin": int(np.count_nonzero(selected[lesion.zone])),
        "local_bmdr": screening.bmdr(local, selected[lesion.zone]) if local.any() else None,
    }


def ladder(result: Result) -> list[dict[str, Any]]:
    """From strict to generous. When few of the added voxels adjoin a region, a lower beta only adds noise."""
    if result.fit.betamap is None:
        return []
    rungs, before = [], np.zeros(len(result.selected), bool)
    for beta in sorted({*LADDER, *result.options.levels}, reverse=True):
        selected = result.fit.select(beta)
        added = selected & ~before
        adjoining = float(result.graph.grown(before)[added].mean()) if added.any() and before.any() else None
        rungs.append(measure(result, beta) | {"n_added": int(added.sum()), "adjoining_share": adjoining})
        before = selected
    return rungs
