"""The report: one HTML file that needs no network."""

from __future__ import annotations

from typing import Any

import numpy as np

from smdr_cli.analysis.levels import measure_level
from smdr_cli.analysis.result import Result
from smdr_cli.output import provenance, wording
from smdr_cli.report import charts, pictures
from smdr_cli.report.html import render
from smdr_cli.report.methods import methods_paragraph, versions
from smdr_cli.report.overlay import Overlay, first_view, place_overlay
from smdr_cli.report.stage import Stage, build_stage
from smdr_cli.report.viewer import overlay_data, viewer_data

SLIDER_BETAS = (np.arange(1, 51) / 100).tolist()
MOST_STOPS = 250  # they are counted in a byte
MOST_PEAKS = 16
MOST_PEAKS_NEAR_LESION = 8
NEAR_LESION_MM = 20
COVERAGE_COLOUR = (80, 255, 120)


def render_report(result: Result, scan_id: str = "") -> str:
    """Return the HTML report of a result. Its heading is the option `title`, or else `scan_id`, or else the path."""
    summary = result.summary
    scan = result.scan
    stage = build_stage([scan], result.options.margin)
    overlays = [place_overlay(stage, result.marks())]
    at = first_view(stage, overlays)
    path = provenance.short_path(scan.images["map"])
    rungs = summary["ladder"] if any(rung["n_selected"] for rung in summary["ladder"]) else []
    has_sides = summary["laterality"].get("volume_mm3", 0) >= wording.LEAST_FOR_LATERALITY_MM3
    return render(
        "report.html",
        heading=result.options.title or scan_id or path,
        scan_id=scan_id,
        path=path,
        date=provenance.today().isoformat(),
        summary=summary,
        method=result.method,
        stage=stage,
        overlay=overlays[0],
        now=readout(summary["levels"][0]),
        panels=pictures.main_panels(stage, overlays, at),
        montage=pictures.montage(stage, overlays),
        registration=pictures.registration(stage, overlays, [COVERAGE_COLOUR]),
        viewer=_viewer(result, stage, overlays[0], at),
        nearest=nearest_to_lesion(summary, stage, overlays[0]),
        peaks=[_with_place(row, stage, overlays[0]) for row in _peaks_to_show(result.peaks)],
        n_peaks=len(result.peaks),
        rungs=[rung | readout(rung) for rung in rungs],
        errors_chart=charts.errors_by_beta(rungs, summary["beta"]) if rungs else "",
        laterality_chart=charts.laterality_by_beta(rungs, summary["beta"]) if rungs and has_sides else "",
        motion_chart="" if scan.motion is None else charts.head_motion(scan.motion),
        histogram=charts.histogram(result),
        methods=methods_paragraph(result),
        versions=versions(),
    )


def readout(figures: dict[str, Any]) -> dict[str, str]:
    """Put a level's figures into words, by the names that the page's tiles and tables use."""

    def estimate(share: float | None) -> str:
        return wording.percent(share) if share is not None and figures["n_selected"] else "–"

    lesion = figures.get("lesion", {})
    return {
        "volume": wording.millilitres(figures["volume_mm3"]),
        "core": wording.millilitres(figures["layers"]["core_mm3"]),
        "missed": estimate(figures["bmdr"]),
        "fdr": estimate(figures["expected_fdr"]),
        "possible_distance": wording.distance(lesion, "possible_"),
        "distance": wording.distance(lesion, ""),
        "core_distance": wording.distance(lesion, "core_"),
        "laterality": wording.dominance(figures["laterality_index"], figures["laterality_mm3"]),
    }


def nearest_to_lesion(summary: dict[str, Any], stage: Stage, overlay: Overlay) -> list[dict[str, Any]]:
    """Describe the nearest mark of any layer, of the selection and of the core; an empty entry where there is none."""
    lesion = summary.get("lesion")
    if not lesion:
        return []
    entries = []
    for layer, keys in (("possible", "possible_"), ("selection", ""), ("core", "core_")):
        voxel = lesion["nearest"][layer]
        entry = {"of": layer, "distance": wording.distance(lesion, keys)}
        entries.append(entry | _with_place(voxel, stage, overlay) if voxel else entry)
    return entries


def _viewer(result: Result, stage: Stage, overlay: Overlay, at: list[int]) -> dict[str, Any]:
    first = result.options.levels[0]
    betamap = result.fit.betamap
    if betamap is None:
        stops = [first]
        stops_reached = result.selected.astype(int)
    else:
        stops = sorted({*SLIDER_BETAS, *result.options.levels[: MOST_STOPS - len(SLIDER_BETAS)]})
        stops_reached = np.searchsorted(stops, betamap.astype(float), side="right")
    packed = overlay_data(stage, overlay, result.places, stops_reached, result.layering.core, result.layering.possible)
    return viewer_data(stage, at, [packed]) | {
        "stop": stops.index(first),
        "stops": [{"level": stop, **readout(measure_level(result, stop))} for stop in stops],
    }


def _peaks_to_show(peaks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Take those near the lesion, the nearest first, and then the highest of the rest."""
    near = [peak for peak in peaks if peak.get("lesion_distance_mm", np.inf) <= NEAR_LESION_MM]
    near = sorted(near, key=lambda peak: peak["lesion_distance_mm"])[:MOST_PEAKS_NEAR_LESION]
    return (near + [peak for peak in peaks if peak not in near])[:MOST_PEAKS]


def _with_place(row: dict[str, Any], stage: Stage, overlay: Overlay) -> dict[str, Any]:
    point = np.array([row[axis] for axis in "xyz"])
    return row | {"at": stage.places_of(overlay.scan, point).tolist()}
