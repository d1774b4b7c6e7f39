"""Slices as pictures. templates/viewer.js draws them in the same way, from the same STYLE.

Each picture's horizontal axis runs against the grid's, so the patient's left is on the right, as in radiology.
"""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from smdr_cli.analysis.result import Result
from smdr_cli.report.stage import LESION, MARGIN, Stage, build_stage, focus

NO_DATA, UNSELECTED, POSITIVE, NEGATIVE = range(4)
# Orange and blue (Okabe and Ito) differ for every kind of colour vision; the lesion is a line, not a fill.
STYLE: dict[str, Any] = {
    "positive": (255, 150, 0),
    "negative": (30, 130, 235),
    "lesion": (0, 235, 255),
    "hatch": (48, 54, 78),
    "opacity": 0.68,
    "dimming": 0.7,
    "hatchEvery": 9,
    "hatchWidth": 3,
    "dashEvery": 5,
}


@dataclass(frozen=True)
class Panel:
    axis: int
    caption: str
    picture: str  # a data URI
    width: float  # as a share of the box's longest side, so that panels have one scale
    across: float | None  # the cut's position from the picture's left to its right, for a side view's gauge


def views(stage: Stage) -> list[int]:
    """The axes to cut across: axial, coronal, sagittal; or the one that a single slice has."""
    flat = [axis for axis in range(3) if stage.shape[axis] == 1]
    return flat[:1] or [2, 1, 0]


def marks(result: Result, selected: np.ndarray) -> np.ndarray:
    """(n,) what to draw at each analysed voxel."""
    return np.where(selected, np.where(is_negative(result), NEGATIVE, POSITIVE), UNSELECTED).astype(np.uint8)


def is_negative(result: Result) -> np.ndarray:
    tail, z = result.scan.tail, result.scan.z
    return z < result.null.mean if tail == "both" else np.full(len(z), tail == "negative")


def cut(stage: Stage, volume: np.ndarray, axis: int, index: int, per_mm: float) -> np.ndarray:
    """(rows, columns) screen pixels of a volume on the box's grid or a finer one."""
    plane = np.take(volume, int((index + 0.5) * volume.shape[axis] / stage.shape[axis]), axis)
    sizes = np.delete(np.maximum(np.rint(stage.size_mm * per_mm), 1), axis).astype(int)
    columns, rows = (((np.arange(px) + 0.5) * n / px).astype(int) for px, n in zip(sizes, plane.shape, strict=True))
    return plane[np.ix_(columns, rows)].T[::-1, ::-1]


def draw(stage: Stage, marked: np.ndarray, axis: int, index: int, per_mm: float) -> np.ndarray:
    """(rows, columns, 3) one slice, with `marked` on the box's grid."""
    codes = cut(stage, marked, axis, index, per_mm)
    pixels = np.repeat(cut(stage, stage.background, axis, index, per_mm)[..., None].astype(np.float32), 3, axis=2)
    diagonal = np.add(*np.indices(codes.shape))
    pixels[codes == NO_DATA] *= STYLE["dimming"]
    pixels[(codes == NO_DATA) & (diagonal % STYLE["hatchEvery"] < STYLE["hatchWidth"])] = STYLE["hatch"]
    for code, colour in ((POSITIVE, STYLE["positive"]), (NEGATIVE, STYLE["negative"])):
        pixels[codes == code] += STYLE["opacity"] * (np.array(colour) - pixels[codes == code])
        pixels[_edge(codes == code, 1)] = colour
    if stage.lesion is not None:
        lesion = cut(stage, stage.lesion, axis, index, per_mm)
        dashes = diagonal // STYLE["dashEvery"] % 2 == 0
        pixels[_edge(lesion >= MARGIN, 1) | _edge(lesion == LESION, 4)] = 0  # so that the lines show on white too
        pixels[(_edge(lesion >= MARGIN, 1) & dashes) | _edge(lesion == LESION, 3)] = STYLE["lesion"]
    return pixels.astype(np.uint8)


def scale_for(stage: Stage, pixels: int) -> float:
    """Pixels per mm at which the box's longest side takes this many."""
    return pixels / float(max(stage.size_mm))


def panel(stage: Stage, pixels: np.ndarray, axis: int, at: list[int]) -> Panel:
    across = 1 - (at[0] + 0.5) / stage.shape[0] if axis == 0 and stage.shape[0] > 1 else None
    width = np.delete(stage.size_mm, axis)[0] / stage.size_mm.max()
    return Panel(axis, caption(stage, axis, at), data_uri(png(pixels)), width, across)


def caption(stage: Stage, axis: int, at: list[int]) -> str:
    if not stage.sides_known:
        return f"slice {at[axis] + stage.origin[axis]}"
    return f"{'xyz'[axis]} = {round((stage.affine @ np.r_[at, 1])[axis])} mm"


def montage_slices(result: Result, stage: Stage, axis: int, count: int) -> list[int]:
    """Evenly spaced through the selection, or else all the data; one of them goes through the lesion."""
    seen = stage.cells[axis][result.selected] if result.selected.any() else stage.cells[axis]
    present = np.unique(seen)
    chosen = present[((np.arange(count) + 0.5) * len(present) / count).astype(int)]
    if result.lesion:
        points = result.lesion.region.points
        through = stage.voxel_at(points[np.argsort(points[:, axis])[len(points) // 2]])[axis]
        chosen[np.argmin(np.abs(chosen - through))] = through
    return np.unique(chosen).tolist()


def thumbnail(result: Result) -> bytes:
    stage = build_stage(result, plain=True)
    axis, marked = views(stage)[0], stage.volume(marks(result, result.selected))
    picture = Image.fromarray(draw(stage, marked, axis, focus(result, stage)[axis], scale_for(stage, 150)))
    if stage.sides_known:
        from PIL import ImageDraw

        pen, ends = ImageDraw.Draw(picture), "RL" if axis else "AP"
        for x, letter in zip((2, picture.width - 9), ends, strict=True):
            pen.text((x, 1), letter, "white", stroke_width=1, stroke_fill="black")
    return png(np.asarray(picture))


def png(pixels: np.ndarray) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "PNG", compress_level=4)
    return stream.getvalue()


def data_uri(content: bytes, kind: str = "image/png") -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _edge(region: np.ndarray, width: int) -> np.ndarray:
    padded, w = np.pad(region, width), width
    return region & ~(padded[: -2 * w, w:-w] & padded[2 * w :, w:-w] & padded[w:-w, : -2 * w] & padded[w:-w, 2 * w :])
