"""A patient's result, and its folder."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unicodedata import normalize

from smdr_cli.analysis.stored import read_json
from smdr_cli.errors import OutputError
from smdr_cli.images.inputs import merge_inputs
from smdr_cli.images.write import output_type
from smdr_cli.measures.marks import Marks
from smdr_cli.options import Options
from smdr_cli.output import files, provenance
from smdr_cli.output.destination import Destination
from smdr_cli.output.tables import to_json
from smdr_cli.output.wording import DISCLAIMER
from smdr_cli.patient.task import Task
from smdr_cli.report import drawings
from smdr_cli.version import SCHEMA_VERSION, __version__

PAGE = "patient.html"
SIDECAR = "patient.json"
TASKS = "tasks"
DICOM = "dicom"
ENDINGS = rf"patient\.(html|json)|{TASKS}/[^/]+_smdr({files.RESULT_ENDINGS})|{DICOM}{files.DICOM_FILES}"
FROM_SIDECAR = ("n_selected", "volume_mm3", "layers", "bmdr", "lesion", "laterality", "agreement")


@dataclass(frozen=True)
class Patient:
    """All of one patient's tasks. `screen_patient` returns one.

    Attributes
    ----------
    id : str
    tasks : list of Task
        In the order given. Each has a `name`, and a `result` or an `error`.
    summary : dict
        The content of patient.json, before any file is written.
    """

    id: str
    title: str | None
    tasks: list[Task]
    options: Options

    @property
    def summary(self) -> dict[str, Any]:
        return self._summarise({marks.name: marks.summary for marks in self._marks})

    def save(self, out_dir: str | os.PathLike[str], force: bool = False, report: bool = True) -> dict[str, Any]:
        """Write each task's outputs, patient.html, any DICOM series and patient.json, all or none.

        Returns the content of patient.json.
        """
        return self.write(self.destination(Path(out_dir), force), output_type(), report)

    def destination(self, folder: Path, force: bool) -> Destination:
        """Say where the set goes. Not even `force` replaces another patient's results."""
        owner = (read_json(folder / SIDECAR) or {}).get("id", self.id)
        if normalize("NFC", str(owner)) != normalize("NFC", self.id):
            raise OutputError(
                f"{folder} holds the results of patient {owner!r}, and this is patient {self.id!r}. "
                "Choose another --out-dir, or remove that folder yourself."
            )
        opened = [run.inputs for task in self.tasks for run in task.runs]
        return Destination(
            prefix=folder / "patient",
            endings=ENDINGS,
            force=force,
            inputs=files.input_files(merge_inputs(opened)) if opened else (),
            folders=f"{TASKS}|{DICOM}{files.DICOM_FOLDERS}",
            is_prefixed=False,
            flag="--out-dir",
        )

    def write(self, destination: Destination, file_type: str, report: bool, thumbnails: bool = False) -> dict[str, Any]:
        """Write the set. The files of a task whose stored result was taken stay as they are."""
        made: dict[str, bytes] = {}
        sidecars = {}
        kept = set()
        for task in self.tasks:
            if task.result:
                contents = task.result.contents(file_type, drawings(report, thumbnails))
                sidecars[task.name] = contents.sidecar(Path(task.prefix).name)
                made |= {task.prefix + ending: content for ending, content in contents.files.items()}
                made[task.prefix + files.SIDECAR] = to_json(sidecars[task.name]).encode()
            elif task.marks:
                sidecars[task.name] = task.marks.summary
                kept |= {destination.path(f"{TASKS}/{name}") for name in task.marks.summary["outputs"]}

        summary = self._summarise(sidecars)
        if report:
            from smdr_cli.report.patient_page import render_patient

            made[PAGE] = render_patient(summary, self._marks, self.options.margin).encode("utf-8", "replace")
            summary["page_sha256"] = hashlib.sha256(made[PAGE]).hexdigest()
        destination.commit(self._all_files(made, summary), keep=kept)
        return summary

    @property
    def _marks(self) -> list[Marks]:
        return [task.marks for task in self.tasks if task.marks]

    def _all_files(self, made: dict[str, bytes], summary: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
        yield from made.items()
        if self.options.dicom is not None:
            from smdr_cli.dicom.export import export

            series = export(self._marks, failed=[task.name for task in self.tasks if task.error])
            summary["dicom"] = series.summary
            yield from ((f"{DICOM}/{name}", content) for name, content in series.files)
        yield SIDECAR, to_json(summary).encode()

    def _summarise(self, sidecars: dict[str, dict[str, Any]]) -> dict[str, Any]:
        return {
            "schema_version": SCHEMA_VERSION,
            "version": __version__,
            "id": self.id,
            "title": self.title,
            "tasks": [_describe(task, sidecars.get(task.name)) for task in self.tasks],
            "disclaimer": DISCLAIMER,
        }


def _describe(task: Task, sidecar: dict[str, Any] | None) -> dict[str, Any]:
    described = {"name": task.name, "n_runs": task.n_runs, "colour": "#" + bytes(task.colour).hex()}
    if sidecar is None:
        error = provenance.without_folders(task.error)
        return described | {"prefix": None, "report": None, "status": "failed", "error": error, "warnings": []}
    report = f"{task.prefix}_{files.REPORT}"
    return described | {
        "prefix": task.prefix,
        "report": report if Path(report).name in sidecar["outputs"] else None,
        "status": sidecar["status"],
        "error": None,
        **{key: sidecar[key] for key in FROM_SIDECAR if key in sidecar},
        "warnings": sidecar["warnings"],
    }
