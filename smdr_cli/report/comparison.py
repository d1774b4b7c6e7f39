"""Selections side by side."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from smdr_cli.analysis.result import Result
from smdr_cli.output.provenance import short_path
from smdr_cli.output.tables import printable
from smdr_cli.report import charts, slices
from smdr_cli.report.stage import build_stage

SLICES, PANEL_INCHES = 4, 1.9


def draw_comparison(results: dict[str, Result]) -> bytes:
    """A column a method, then what each Spatial MDR adds to FDR smoothing."""
    default, smoothing = results["smdr"], results["fdrs"].selected
    stage = build_stage(default)
    axis = slices.views(stage)[0]
    columns = {
        f"{name}, {result.method.level} {result.options.levels[0]:g}\n{result.selected.sum():,} voxels": slices.marks(
            result, result.selected
        )
        for name, result in results.items()
    }
    for name in ("smdr", "smdr-paper"):
        added = results[name].selected & ~smoothing
        codes = np.select([added, smoothing], [slices.POSITIVE, slices.NEGATIVE], slices.UNSELECTED)
        columns[f"{name} adds {added.sum():,}\n(orange) to fdrs (blue)"] = codes.astype(np.uint8)

    stack, per_mm = slices.montage_slices(default, stage, axis, SLICES), slices.scale_for(stage, 300)
    width, height = np.delete(stage.size_mm, axis)
    inches = len(stack) * PANEL_INCHES * min(height / width, 2) + 0.9
    with charts.figure(len(columns) * PANEL_INCHES, inches) as drawn, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file name in a script that the font lacks
        layout = {
            "left": 0.02,
            "right": 0.995,
            "bottom": 0.005,
            "top": 1 - 0.85 / inches,
            "wspace": 0.02,
            "hspace": 0.02,
        }
        grid = drawn.subplots(len(stack), len(columns), squeeze=False, gridspec_kw=layout)
        for column, (title, codes) in zip(grid.T, columns.items(), strict=True):
            column[0].set_title(title)
            for axes, index in zip(column, stack, strict=True):
                _show(axes, slices.draw(stage, stage.volume(codes), axis, index, per_mm), stage.sides_known, axis)
        for axes, index in zip(grid[:, 0], stack, strict=True):
            label = slices.caption(stage, axis, [index if a == axis else stage.shape[a] // 2 for a in range(3)])
            axes.text(-0.02, 0.5, label, rotation=90, ha="right", va="center", transform=axes.transAxes)
        sides = "" if stage.sides_known else "   Left and right are unknown."
        lesion = "   Solid line: the lesion. Dashed: its margin." if default.lesion else ""
        path = printable(short_path(default.scan.images["map"]))
        drawn.text(0.02, 1 - 0.25 / inches, f"{path}{sides}   Striped: no data.{lesion}   For research use.", size=11)
        return charts.saved(drawn, "png", dpi=110)


def draw_trial(z: np.ndarray, selections: dict[str, np.ndarray]) -> bytes:
    """One simulated 2-D map, its truth, and each method's selection."""
    pictures = {"|z|": np.abs(z), **selections}
    with charts.figure(13, 5.8, layout="constrained") as drawn:
        for number, (title, picture) in enumerate(pictures.items(), 1):
            axes = drawn.add_subplot(
                2, -(-len(pictures) // 2), number, title=title, xticks=[], yticks=[], frame_on=False
            )
            axes.imshow(picture, cmap="gray_r", vmin=-0.06 * max(picture.max(), 1), vmax=max(picture.max(), 1))
        return charts.saved(drawn, "png", dpi=110)


def _show(axes: Any, pixels: np.ndarray, sides_known: bool, axis: int) -> None:
    axes.imshow(pixels)
    axes.axis("off")
    if sides_known:
        for x, letter in zip((0.05, 0.95), "RL" if axis else "AP", strict=True):
            axes.text(x, 0.94, letter, color="white", weight="bold", ha="center", va="center", transform=axes.transAxes)
