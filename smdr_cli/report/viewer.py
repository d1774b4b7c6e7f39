"""The data that the page's slice viewer works from."""

from __future__ import annotations

import base64
import io
import zlib
from typing import Any

import numpy as np
from PIL import Image

from smdr_cli.analysis.levels import measure_level
from smdr_cli.analysis.result import Result
from smdr_cli.output import wording
from smdr_cli.report import slices
from smdr_cli.report.stage import Stage

SLIDER = np.arange(1, 51) / 100
NEGATIVE_BIT = 128
MOST_STOPS = NEGATIVE_BIT - 2


def viewer_data(result: Result, stage: Stage, at: list[int], per_mm: float) -> dict[str, Any]:
    """A voxel's code is 0 without data, and otherwise 1 plus the number of slider stops that select it."""
    first, betamap = result.options.levels[0], result.fit.betamap
    if betamap is None:
        stops, reach = [first], result.selected
    else:
        stops = sorted({*SLIDER.tolist(), *result.options.levels[: MOST_STOPS - len(SLIDER)]})
        reach = np.searchsorted(stops, betamap.astype(float), side="right")
    codes = 1 + reach + NEGATIVE_BIT * (slices.is_negative(result) & (reach > 0))
    return {
        "shape": stage.shape,
        "fine": stage.background.shape,
        "spacing": stage.spacing.tolist(),
        "origin": stage.origin.tolist(),
        "affine": stage.affine.tolist() if stage.sides_known else None,
        "perMm": per_mm,
        "at": at,
        "style": slices.STYLE,
        "stop": stops.index(first),
        "stops": [{"level": stop, **readout(measure_level(result, stop))} for stop in stops],
        "codes": _packed(stage.volume(codes.astype(np.uint8))),
        "lesion": None if stage.lesion is None else _packed(stage.lesion),
        "background": _atlas(stage.background),
    }


def readout(figures: dict[str, Any]) -> dict[str, str]:
    """A level's figures as text, by the names that the page's tiles and tables use."""

    def shown(value: float | None, form: str) -> str:
        return "–" if value is None else form.format(value)

    lesion = figures.get("lesion", {})
    return {
        "voxels": f"{figures['n_selected']:,}",
        "volume": wording.millilitres(figures["volume_mm3"]),
        "missed": shown(figures["bmdr"] if figures["n_selected"] else None, "{:.1%}"),
        "fdr": shown(figures["expected_fdr"] if figures["n_selected"] else None, "{:.0%}"),
        "distance": "overlaps" if lesion.get("overlap_mm3") else shown(lesion.get("distance_mm"), "{:.1f} mm"),
        "overlap": wording.millilitres(lesion.get("overlap_mm3", 0)),
        "local": shown(lesion.get("local_bmdr"), "{:.1%}"),
        "laterality": shown(figures["laterality_index"], "{:+.2f}"),
    }


def _packed(volume: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(volume.tobytes(), 5)).decode()


def _atlas(volume: np.ndarray) -> str:
    """The x-planes side by side in rows of 16, as one JPEG."""
    planes = np.pad(volume, [(0, -len(volume) % 16), (0, 0), (0, 0)])
    sheet = planes.reshape(-1, 16, *volume.shape[1:]).swapaxes(1, 2).reshape(-1, 16 * volume.shape[2])
    stream = io.BytesIO()
    Image.fromarray(sheet).save(stream, "JPEG", quality=85)
    return slices.data_uri(stream.getvalue(), "image/jpeg")
