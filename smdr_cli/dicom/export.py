"""An export: one SEG, a greyscale series for each task, and one colour series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from smdr_cli.dicom import burned, colour, segmentation
from smdr_cli.dicom.confirm import series_of
from smdr_cli.dicom.headers import Source, even_out
from smdr_cli.dicom.overlay import Overlay
from smdr_cli.errors import Log
from smdr_cli.images.geometry import read_grid
from smdr_cli.measures.marks import Marks, layers_on
from smdr_cli.output.files import Export

FIRST_SERIES_NUMBER = 9000  # above those that scanners give


def export(tasks: Sequence[Marks], failed: Sequence[str] = ()) -> Export:
    """Prepare the files for tasks that share one series. `failed` names the tasks that have no result."""
    series = series_of(tasks[0].scan)
    summary = {
        "n_files": 1 + len(series.frames) * (len(tasks) + 1),
        "n_slices": len(series.frames),
        "burned_values": burned.VALUES,
    }
    return Export(files=_files(tasks, failed, even_out(series)), summary=summary)


def _files(tasks: Sequence[Marks], failed: Sequence[str], source: Source) -> Iterator[tuple[str, bytes]]:
    grid = read_grid(source.series, Log())

    def as_slices(volume: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(grid.to_stored(volume).T)

    overlays = [Overlay.of(task, as_slices(layers_on(task.scan, task.layers, grid))) for task in tasks]
    scan = tasks[0].scan
    lesion = None
    if "lesion" in scan.regions and scan.anatomy:
        lesion = as_slices(scan.regions["lesion"].moved(scan.anatomy.from_map).labels_on(grid))
    anatomy = source.series.read().T

    yield "seg.dcm", segmentation.write(source, overlays, lesion, FIRST_SERIES_NUMBER)
    for place, content in enumerate(colour.write(source, anatomy, overlays, lesion, failed, FIRST_SERIES_NUMBER + 1)):
        yield f"colour/{place + 1:04}.dcm", content
    for number, overlay in enumerate(overlays, 1):
        for place, content in enumerate(burned.write(source, anatomy, overlay, FIRST_SERIES_NUMBER + 1 + number)):
            yield f"burned/{number:02}-{place + 1:04}.dcm", content
