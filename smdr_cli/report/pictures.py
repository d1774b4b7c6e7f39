"""The sets of slices that the pages show."""

from __future__ import annotations

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from smdr_cli.analysis.result import Result
from smdr_cli.output.painting import Colour
from smdr_cli.report.overlay import Overlay, first_view, montage_slices, place_overlay
from smdr_cli.report.slices import Panel, Slice, views
from smdr_cli.report.stage import Stage, build_stage

MAIN_PIXELS = 480
SMALL_PIXELS = 300
THUMBNAIL_PIXELS = 150
MONTAGE_SLICES = 12
COVERAGE_VIEWS = ((2, 0.25), (2, 0.55), (2, 0.85), (1, 0.5), (0, 0.42))  # an axis, and how far through the data


def main_panels(stage: Stage, overlays: list[Overlay], at: list[int]) -> list[Panel]:
    slices = [Slice(stage, axis, at[axis], MAIN_PIXELS) for axis in views(stage)]
    return [each.panel(each.draw(overlays)) for each in slices]


def montage(stage: Stage, overlays: list[Overlay]) -> list[Panel]:
    if len(views(stage)) == 1:
        return []
    slices = [Slice(stage, 2, index, SMALL_PIXELS) for index in montage_slices(stage, overlays, 2, MONTAGE_SLICES)]
    return [each.panel(each.draw(overlays)) for each in slices]


def registration(stage: Stage, overlays: list[Overlay], colours: Sequence[Colour]) -> list[Panel]:
    if not stage.is_on_anatomy:
        return []
    scan = overlays[0].scan
    places = stage.places_of(scan, scan.voxels.some_points)
    slices = [
        Slice(stage, axis, int(np.quantile(places[:, axis], share)), SMALL_PIXELS) for axis, share in COVERAGE_VIEWS
    ]
    return [each.panel(each.draw_coverage(overlays, colours)) for each in slices]


def thumbnail(result: Result) -> bytes:
    stage = build_stage([result.scan], result.options.margin, on_map=True)
    overlays = [place_overlay(stage, result.marks())]
    axis = views(stage)[0]
    picture = Image.fromarray(Slice(stage, axis, first_view(stage, overlays)[axis], THUMBNAIL_PIXELS).draw(overlays))
    if stage.sides_known:
        from PIL import ImageDraw

        pen = ImageDraw.Draw(picture)
        for x, letter in zip((2, picture.width - 9), "RL" if axis else "AP", strict=True):
            pen.text((x, 1), letter, "white", stroke_width=1, stroke_fill="black")
    stream = io.BytesIO()
    picture.save(stream, "PNG", compress_level=4)
    return stream.getvalue()
