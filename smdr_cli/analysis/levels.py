"""The figures that describe a selection at one level, and over a ladder of betas."""

from __future__ import annotations

from typing import Any

import numpy as np

from smdr_cli.analysis.fitted import FittedMap
from smdr_cli.measures.laterality import Sides
from smdr_cli.measures.lesion import measure_lesion
from smdr_cli.output.wording import LEAST_FOR_LATERALITY_MM3
from smdr_cli.stats.layers import CORE, FRINGE, POSSIBLE

LADDER = (0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01)


def measure_level(fitted: FittedMap, level: float) -> dict[str, Any]:
    """Measure the selection at one beta or alpha. None stands for what the method or the inputs cannot tell."""
    fit = fitted.fit
    selected = fit.select(level)
    layers = fitted.layering.layers(selected)
    voxel_mm3 = fitted.scan.grid.voxel_volume

    def volume_of(chosen: np.ndarray) -> float:
        return round(np.count_nonzero(chosen) * voxel_mm3, 1)

    figures = {
        fitted.method.level: level,
        "n_selected": int(np.count_nonzero(selected)),
        "volume_mm3": volume_of(selected),
        "bmdr": fit.bmdr(selected),
        "expected_fdr": fit.expected_fdr(selected),
        "layers": {
            "core_mm3": volume_of(layers == CORE),
            "margin_mm3": volume_of(layers == FRINGE),
            "possible_mm3": volume_of(layers == POSSIBLE),
        },
        "laterality_index": None,
        "laterality_mm3": None,
    }
    if isinstance(fitted.sides, Sides):
        figures["laterality_index"] = fitted.sides.index(selected)
        figures["laterality_mm3"] = fitted.sides.volume_mm3(selected, voxel_mm3)
    for region, sides in fitted.language_sides.items():
        is_enough = sides.volume_mm3(selected, voxel_mm3) >= LEAST_FOR_LATERALITY_MM3
        figures[f"{region}_laterality_index"] = sides.index(selected) if is_enough else None
    if fitted.lesion:
        figures["lesion"] = measure_lesion(fitted.lesion, layers, fit.posterior, voxel_mm3)
    return figures


def measure_ladder(fitted: FittedMap) -> list[dict[str, Any]]:
    """Measure the selection from a strict beta to a generous one, with what each step adds."""
    if fitted.fit.betamap is None:
        return []
    rungs = []
    before = np.zeros(len(fitted.selected), bool)
    for beta in sorted({*LADDER, *fitted.options.levels}, reverse=True):
        selected = fitted.fit.select(beta)
        added = selected & ~before
        rung = measure_level(fitted, beta) | {"n_added": int(np.count_nonzero(added)), "adjoining_share": None}
        if added.any() and before.any():
            rung["adjoining_share"] = float(fitted.graph.grown(before)[added].mean())
        rungs.append(rung)
        before = selected
    return rungs
