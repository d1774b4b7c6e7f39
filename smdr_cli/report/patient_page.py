"""The page that shows all of a patient's tasks together."""

from __future__ import annotations

from typing import Any

from smdr_cli.measures.marks import Marks
from smdr_cli.measures.places import find_places
from smdr_cli.output import provenance
from smdr_cli.output.painting import task_palette
from smdr_cli.report import pictures
from smdr_cli.report.html import render
from smdr_cli.report.overlay import Overlay, first_view, place_overlay
from smdr_cli.report.page import nearest_to_lesion
from smdr_cli.report.stage import Stage, build_stage
from smdr_cli.report.viewer import overlay_data, viewer_data
from smdr_cli.stats.layers import CORE, FRINGE, POSSIBLE


def render_patient(patient: dict[str, Any], tasks: list[Marks], margin: float) -> str:
    """Return the page. `patient` is the content of patient.json, and `tasks` are those that have a result."""
    stage = build_stage([task.scan for task in tasks], margin)
    overlays = [place_overlay(stage, task, (task_palette(task.colour),) * 2) for task in tasks]
    at = first_view(stage, overlays)
    details = {
        task.name: {"summary": task.summary, "nearest": nearest_to_lesion(task.summary, stage, overlay)}
        for task, overlay in zip(tasks, overlays, strict=True)
    }
    packed = [_packed(stage, task, overlay) for task, overlay in zip(tasks, overlays, strict=True)]
    return render(
        "patient.html",
        patient=patient,
        heading=patient["title"] or f"Patient {patient['id']}",
        date=provenance.today().isoformat(),
        rows=[task | details.get(task["name"], {}) for task in patient["tasks"]],
        tasks=tasks,
        lesion=tasks[0].summary.get("lesion"),
        stage=stage,
        panels=pictures.main_panels(stage, overlays, at),
        montage=pictures.montage(stage, overlays),
        registration=pictures.registration(stage, overlays, [task.colour for task in tasks]),
        viewer=viewer_data(stage, at, packed),
    )


def _packed(stage: Stage, task: Marks, overlay: Overlay) -> dict[str, Any]:
    scan = task.scan
    places = task.places or find_places(scan.voxels, scan.spaces.to_standard, scan.atlas)
    selected = (task.layers >= FRINGE).astype(int)
    return overlay_data(stage, overlay, places, selected, task.layers == CORE, task.layers == POSSIBLE)
