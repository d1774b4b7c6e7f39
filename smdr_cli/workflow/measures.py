"""The figures that describe a selection at one level, and over a ladder of betas."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smdr_cli.stats.layers import CORE, FRINGE, POSSIBLE
from smdr_cli.workflow.laterality import Sides
from smdr_cli.workflow.lesion import Lesion

if TYPE_CHECKING:
    from smdr_cli.workflow.result import Result

LADDER = (0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01)


def measure(result: Result, level: float) -> dict[str, Any]:
    """None stands for what the method or the inputs cannot tell."""
    selected, posterior, lesion = result.fit.select(level), result.fit.posterior, result.lesion
    count = int(np.count_nonzero(selected))
    layers, voxel_mm3 = result.layering.layers(selected), result.scan.grid.voxel_volume
    figures = {
        result.method.level: level,
        "n_selected": count,
        "volume_mm3": round(count * result.scan.grid.voxel_volume, 1),
        "bmdr": result.fit.bmdr(selected),
        "expected_fdr": result.fit.expected_fdr(selected),
        "layers": {
            "core_mm3": round(np.count_nonzero(layers == CORE) * voxel_mm3, 1),
            "margin_mm3": round(np.count_nonzero(layers == FRINGE) * voxel_mm3, 1),
            "possible_mm3": round(np.count_nonzero(layers == POSSIBLE) * voxel_mm3, 1),
        },
        "laterality_index": result.sides.index(selected) if isinstance(result.sides, Sides) else None,
    }
    return figures | ({"lesion": _near_lesion(lesion, layers, posterior, voxel_mm3)} if lesion else {})


def _near_lesion(lesion: Lesion, layers: np.ndarray, posterior: np.ndarray | None, voxel_mm3: float) -> dict[str, Any]:
    def distance(chosen: np.ndarray) -> float | None:
        return round(float(lesion.distances(chosen).min()), 3) if chosen.any() else None

    def overlap(chosen: np.ndarray) -> float:
        return round(float(lesion.overlaps[chosen].sum()), 1)

    selected = layers >= FRINGE
    active = 0.0 if posterior is None else float(posterior[lesion.zone].sum(dtype=float))
    missed = 0.0 if posterior is None else float(posterior[lesion.zone & ~selected].sum(dtype=float))
    return {
        "distance_mm": distance(selected),
        "core_distance_mm": distance(layers == CORE),
        "possible_distance_mm": distance(layers >= POSSIBLE),
        "overlap_mm3": overlap(selected),
        "core_overlap_mm3": overlap(layers == CORE),
        "possible_overlap_mm3": overlap(layers >= POSSIBLE),
        "n_selected_in_margin": int(np.count_nonzero(selected[lesion.zone])),
        "local_bmdr": missed / active if active else None,
        "missed_mm3": None if posterior is None else round(missed * voxel_mm3, 1),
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
