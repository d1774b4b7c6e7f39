"""A fitted map: its selection at any level, its images, and its description."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from smdr_cli.images.scan import Scan
from smdr_cli.images.write import output_type, to_image
from smdr_cli.options import Options
from smdr_cli.stats.fit import Fit
from smdr_cli.stats.graph import VoxelGraph
from smdr_cli.stats.layers import Layering
from smdr_cli.stats.methods import METHODS, Method
from smdr_cli.stats.null import Null
from smdr_cli.workflow import outputs
from smdr_cli.workflow.clusters import cluster_table
from smdr_cli.workflow.laterality import Sides
from smdr_cli.workflow.lesion import Lesion
from smdr_cli.workflow.sidecar import summarise


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """Images are on the input's grid; one that the method does not give is None."""

    scan: Scan
    options: Options
    graph: VoxelGraph
    fit: Fit
    sign: int  # the fit describes sign × z
    lesion: Lesion | None
    local_control: bool
    sides: Sides | str
    layering: Layering

    def at(self, beta: Any = None, *, alpha: float | None = None) -> Result:
        """The same fit at another level."""
        return replace(self, options=replace(self.options, beta=beta, alpha=alpha))

    def save(
        self, prefix: str | os.PathLike[str], force: bool = False, drawings: Mapping[str, outputs.Drawing] | None = None
    ) -> dict[str, Any]:
        """Write the maps, the cluster table and the sidecar, all or none, and return the sidecar.

        `drawings` adds files by suffix: `{"report.html": smdr_cli.render_report}`.
        """
        return outputs.save(self, outputs.destination(self.scan.images, prefix, force), output_type(), drawings or {})

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The sidecar, before any file is written."""
        return summarise(self)

    @cached_property
    def clusters(self) -> list[dict[str, Any]]:
        return cluster_table(self)

    @cached_property
    def selection_img(self) -> Any:
        return self.image("selection", self.selected.astype(np.uint8))

    @cached_property
    def layers_img(self) -> Any:
        return self.image("layers", self.layers)

    @cached_property
    def layers(self) -> np.ndarray:
        return self.layering.layers(self.selected)

    @cached_property
    def posterior_img(self) -> Any:
        return self.image("posterior", self.fit.posterior)

    @cached_property
    def prior_img(self) -> Any:
        return self.image("prior", self.fit.prior)

    @cached_property
    def betamap_img(self) -> Any:
        return self.image("betamap", self.fit.betamap)

    def image(self, name: str, values: np.ndarray | None, file_type: str = "NIFTI") -> Any:
        """An image from values on the analysed voxels."""
        if values is None:
            return None
        volume = self.scan.volume(values if values.dtype == np.uint8 else values.astype(np.float32))
        return to_image(volume, self.scan.grid, f"smdr {name}", file_type)

    @property
    def method(self) -> Method:
        return METHODS[self.options.method]

    @property
    def null(self) -> Null:
        return Null(self.sign * self.fit.null.mean + 0.0, self.fit.null.sd)

    @cached_property
    def selected(self) -> np.ndarray:
        """(n,) over the analysed voxels, at the first level."""
        return self.fit.select(self.options.levels[0])

    @cached_property
    def strength(self) -> np.ndarray:
        """(n,) z, turned so that higher is more active."""
        return np.abs(self.scan.z) if self.scan.tail == "both" else self.sign * self.scan.z

    @cached_property
    def indices(self) -> np.ndarray:
        """(n, 3) where the analysed voxels lie, in the grid's analysis order."""
        return np.argwhere(self.scan.analysed)

    def __repr__(self) -> str:
        level = f"{self.method.level} {self.options.levels[0]}"
        return f"<Result of {self.options.method} at {level}: {self.selected.sum()} of {len(self.selected)} voxels>"
