"""One task of a patient: what was asked for, and what came of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from smdr_cli.analysis.pipeline import analyse
from smdr_cli.analysis.result import Result
from smdr_cli.analysis.stored import Run
from smdr_cli.errors import Log
from smdr_cli.images.load import open_image
from smdr_cli.images.scan import Scan
from smdr_cli.measures.marks import Colour, Marks
from smdr_cli.options import Options
from smdr_cli.patient.agreement import measure_agreement, seen_by_some_runs_only
from smdr_cli.patient.combine import combine


@dataclass
class Task:
    """One task of a patient. It has a `result`, or else an `error`.

    Attributes
    ----------
    name : str
    result : Result or None
        As `screen` gives it, of the runs combined if there are several.
    error : str
        Why the task failed; empty if it did not.
    """

    name: str
    prefix: str  # of its files, within the patient's folder
    colour: Colour
    n_runs: int
    runs: list[Run] = field(default_factory=list, repr=False)
    scans: list[Scan] = field(default_factory=list, repr=False)
    result: Result | None = None
    marks: Marks | None = field(default=None, repr=False)  # also of a stored result, which is not fitted again
    error: str = ""

    def fit(self) -> None:
        options = replace(self.runs[0].options, dicom=None)  # the patient has one export, and checks it once
        self.result = analyse(self.scans[0], options) if len(self.scans) == 1 else self._fit_combined(options)
        self.marks = replace(self.result.marks(self.name), colour=self.colour)

    def load(self, folder: Path, sidecar: dict[str, Any]) -> None:
        """Take the layers from a stored result that is known to be up to date."""
        scan = self.scans[0] if len(self.scans) == 1 else combine(self.scans).scan
        name = next(name for name in sidecar["outputs"] if name.startswith(f"{Path(self.prefix).name}_layers."))
        layers = scan.grid.from_stored(open_image((folder / self.prefix).with_name(name)).read())[scan.analysed]
        self.marks = Marks(name=self.name, scan=scan, layers=layers, summary=sidecar, colour=self.colour)

    def _fit_combined(self, options: Options) -> Result:
        combined = combine(self.scans)
        result = analyse(combined.scan, options)
        alone = _fit_each(self.scans, options)
        log = result.log.copy()
        agreement = measure_agreement(combined, alone, result.graph, log)
        seen_near_lesion = seen_by_some_runs_only(combined, alone, result, log)
        return replace(
            result,
            log=log,
            layering=replace(result.layering, possible=result.layering.possible | seen_near_lesion),
            extras={"runs": [run.describe() for run in self.runs], "agreement": agreement},
        )


def _fit_each(scans: Sequence[Scan], options: Options) -> list[Result]:
    """Threshold each run alone, without the atlas and the warnings, which only the combined result needs."""
    return [analyse(replace(scan, atlas=None, log=Log()), options) for scan in scans]
