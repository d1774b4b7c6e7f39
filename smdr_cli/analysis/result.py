"""The result of a run, as Python programs see it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from smdr_cli.analysis import maps, rows
from smdr_cli.analysis.fitted import FittedMap
from smdr_cli.analysis.summary import summarise
from smdr_cli.errors import Notice
from smdr_cli.images import names
from smdr_cli.images.write import output_type
from smdr_cli.measures.marks import Marks
from smdr_cli.output import files
from smdr_cli.output.tables import to_tsv
from smdr_cli.workers import usable_cores

Drawing = Callable[["Result"], str | bytes]


@dataclass(frozen=True, repr=False, eq=False)
class Result(FittedMap):
    """A thresholded map. `screen` returns one.

    Images are nibabel images on the input's grid. One that the method does not give is None.

    Attributes
    ----------
    summary : dict
        The content of the sidecar: the status, the volumes, the estimated errors and the warnings.
    selection_img : image
        1 where a voxel is selected at the first level.
    layers_img : image
        3 in the core, 2 in the rest of the selection, and 1 where activation is possible.
    posterior_img : image
        The probability that each voxel is active.
    prior_img : image
        The spatial prior.
    betamap_img : image
        The largest beta at which each voxel is selected.
    clusters : list of dict
        The rows of the cluster table.
    peaks : list of dict
        The rows of the table of peaks.
    """

    def at(self, beta: Any = None, *, alpha: float | None = None) -> Result:
        """Return the same fit at another level."""
        return replace(self, options=replace(self.options, beta=beta, alpha=alpha))

    def save(
        self, prefix: str | os.PathLike[str], force: bool = False, drawings: Mapping[str, Drawing] | None = None
    ) -> dict[str, Any]:
        """Write the maps, the tables and the sidecar, all or none, and return the sidecar.

        `drawings` adds files by the ending of their names: `{"report.html": smdr_cli.render_report}`.
        If the option `dicom` was given, the DICOM series are written too.
        """
        destination = files.destination(self.scan.inputs, prefix, force)
        return files.write(destination, self.contents(output_type(), drawings or {}))

    def contents(self, file_type: str, drawings: Mapping[str, Drawing]) -> files.Contents:
        """Make every file of this result, without writing any."""
        threads = int(self.options.threads or usable_cores())
        made = files.encode_images(maps.all_images(self, file_type), file_type, threads)
        made[files.CLUSTERS] = to_tsv(rows.cluster_columns(self), self.clusters)
        made[files.PEAKS] = to_tsv(rows.peak_columns(self), self.peaks)
        summary = dict(self.summary)
        for suffix, draw in drawings.items():
            try:
                drawn = draw(self)
                made[f"_{suffix}"] = drawn if isinstance(drawn, bytes) else drawn.encode("utf-8", "replace")
            except Exception as error:  # no picture is worth losing the maps for
                notice = Notice.of("report_failed", f"The {suffix} could not be drawn ({type(error).__name__}).")
                summary["warnings"] = [*summary["warnings"], asdict(notice)]
        export = self._export() if self.options.dicom is not None else None
        return files.Contents(files=made, summary=summary, export=export)

    def marks(self, name: str | None = None) -> Marks:
        """Return what the DICOM series show of this result."""
        name = name or self.options.title or self.scan.statistic.label or names.stem(self.scan.images["map"].name)
        return Marks(name=name, scan=self.scan, layers=self.layers, summary=self.summary, places=self.places)

    def _export(self) -> files.Export:
        from smdr_cli.dicom.export import export

        return export([self.marks()])

    @cached_property
    def summary(self) -> dict[str, Any]:
        return summarise(self)

    @cached_property
    def clusters(self) -> list[dict[str, Any]]:
        return rows.cluster_rows(self)

    @cached_property
    def peaks(self) -> list[dict[str, Any]]:
        return rows.peak_rows(self)

    @cached_property
    def selection_img(self) -> Any:
        return self._map("selection")

    @cached_property
    def layers_img(self) -> Any:
        return self._map("layers")

    @cached_property
    def posterior_img(self) -> Any:
        return self._map("posterior")

    @cached_property
    def prior_img(self) -> Any:
        return self._map("prior")

    @cached_property
    def betamap_img(self) -> Any:
        return self._map("betamap")

    def image(self, name: str, values: np.ndarray | None, file_type: str = "NIFTI") -> Any:
        """Make an image on the input's grid from values on the analysed voxels."""
        return maps.map_image(self, name, values, file_type)

    def _map(self, name: str) -> Any:
        return self.image(name, maps.MAPS[name](self))

    def __repr__(self) -> str:
        level = f"{self.method.level} {self.options.levels[0]}"
        return f"<Result of {self.options.method} at {level}: {self.selected.sum()} of {len(self.selected)} voxels>"
