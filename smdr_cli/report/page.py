"""The report: one HTML file that needs no network."""

from __future__ import annotations

from typing import Any

import numpy as np

from smdr_cli.analysis.result import Result
from smdr_cli.measures.clusters import highest_unselected_peaks
from smdr_cli.output.provenance import short_path
from smdr_cli.report import charts, slices
from smdr_cli.report.html import render
from smdr_cli.report.methods import methods_paragraph, versions
from smdr_cli.report.stage import Stage, build_stage, focus
from smdr_cli.report.viewer import readout, viewer_data

MAIN_PIXELS, SMALL_PIXELS = 480, 260
MONTAGE_SLICES, MOST_CLUSTERS, MOST_PEAKS = 12, 30, 6


def render_report(result: Result, scan_id: str = "") -> str:
    """The HTML report of a result, headed by `scan_id` if one is given."""
    summary, stage = result.summary, build_stage(result)
    at, axes = focus(result, stage), slices.views(stage)
    marked = stage.volume(slices.marks(result, result.selected))
    large, small = slices.scale_for(stage, MAIN_PIXELS), slices.scale_for(stage, SMALL_PIXELS)

    def panel(axis: int, through: list[int], per_mm: float) -> slices.Panel:
        return slices.panel(stage, slices.draw(stage, marked, axis, through[axis], per_mm), axis, through)

    stack = slices.montage_slices(result, stage, axes[0], MONTAGE_SLICES) if len(axes) > 1 else []
    middle = [n // 2 for n in stage.shape[:2]]
    rungs = summary["ladder"] if any(rung["n_selected"] for rung in summary["ladder"]) else []
    return render(
        "report.html",
        scan_id=scan_id,
        path=short_path(result.scan.images["map"]),
        summary=summary,
        method=result.method,
        stage=stage,
        now=readout(summary["levels"][0]),
        panels=[panel(axis, at, large) for axis in axes],
        montage=[panel(2, [*middle, index], small) for index in stack],
        priors=_prior_panels(result, stage, at, small),
        viewer=viewer_data(result, stage, at, large),
        clusters=[row | {"at": _voxel(stage, row)} for row in result.clusters[:MOST_CLUSTERS]],
        left_out=_left_out(result, stage),
        rungs=[rung | readout(rung) for rung in rungs],
        ladder_curve=charts.ladder_curve(rungs, summary["beta"]) if rungs else "",
        histogram=charts.histogram(result),
        methods=methods_paragraph(result),
        versions=versions(),
    )


def _voxel(stage: Stage, cluster: dict[str, Any]) -> list[int]:
    return stage.voxel_at(np.array([cluster[f"peak_{axis}_mm"] for axis in "xyz"]))


def _prior_panels(result: Result, stage: Stage, at: list[int], per_mm: float) -> list[slices.Panel]:
    if result.fit.prior is None:
        return []
    greys = stage.volume((50 + 205 * result.fit.prior).astype(np.uint8))
    return [
        slices.panel(stage, slices.cut(stage, greys, axis, at[axis], per_mm), axis, at) for axis in slices.views(stage)
    ]


def _left_out(result: Result, stage: Stage) -> list[dict[str, Any]]:
    peaks, posterior = (
        highest_unselected_peaks(result.graph, result.strength, result.selected)[:MOST_PEAKS],
        result.fit.posterior,
    )
    return [
        {
            "z": result.scan.z[peak],
            "mm": result.scan.grid.to_mm(result.scan.voxels.indices[peak]),
            "at": (result.scan.voxels.indices[peak] - stage.origin).tolist(),
            "posterior": None if posterior is None else posterior[peak],
            "distance": result.lesion.distances(np.array([peak]))[0] if result.lesion else None,
        }
        for peak in peaks
    ]
