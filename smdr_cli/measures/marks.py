"""One task's layers, as the pages and the DICOM series show them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from smdr_cli.images.grid import Grid
from smdr_cli.images.scan import Scan
from smdr_cli.images.volume import Volume
from smdr_cli.measures.places import Places

Colour = tuple[int, int, int]  # red, green and blue, from 0 to 255
# Okabe and Ito's colours, which differ for every kind of colour vision, and a violet in place of their black.
TASK_COLOURS: tuple[Colour, ...] = (
    (230, 159, 0),
    (86, 180, 233),
    (0, 158, 115),
    (204, 121, 167),
    (240, 228, 66),
    (0, 114, 178),
    (213, 94, 0),
    (150, 110, 255),
)


@dataclass(frozen=True)
class Marks:
    """It holds no fit, so it can be read back from a task's stored outputs."""

    name: str
    scan: Scan
    layers: np.ndarray  # (n,) over the scan's analysed voxels
    summary: dict[str, Any]  # the sidecar
    colour: Colour = TASK_COLOURS[0]
    places: Places | None = None  # where they are already known


def layers_on(scan: Scan, layers: np.ndarray, grid: Grid) -> np.ndarray:
    """Put (n,) layers on a grid that lies in the anatomy's world. No edge is smoothed, and no focus is lost."""
    assert scan.anatomy
    on_map = Volume(data=scan.volume(layers), grid=scan.grid, title=scan.title)
    return on_map.moved(scan.anatomy.from_map).labels_on(grid)
