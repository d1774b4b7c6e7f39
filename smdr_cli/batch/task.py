"""One scan of a batch: skip it if it is up to date, and otherwise do what `smdr run` does."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from smdr_cli.batch.entry import Entry
from smdr_cli.errors import InputError, Log
from smdr_cli.images.files import sha256
from smdr_cli.images.load import Image
from smdr_cli.images.recognise import recognise
from smdr_cli.images.scan import open_inputs, read_opened
from smdr_cli.images.write import extension_of
from smdr_cli.output import files, provenance
from smdr_cli.version import __version__

ROW_KEYS = (
    "status",
    "method",
    "beta",
    "alpha",
    "n_selected",
    "volume_mm3",
    "n_clusters",
    "laterality",
    "lesion",
    "statistic",
    "warnings",
    "outputs",
)


@dataclass(frozen=True)
class Task:
    entry: Entry
    folder: Path
    file_type: str  # settled here, since a cluster's workers have their own environment
    force: bool
    version: str = __version__

    @property
    def name(self) -> str:
        return self.entry.id or self.folder.name

    @property
    def prefix(self) -> Path:
        """Each file carries the scan's name, so that it cannot lose it when it is copied."""
        return self.folder / f"{self.folder.name}_smdr"


@dataclass(frozen=True)
class Outcome:
    state: str  # done, skipped, changed, failed, or not_run
    error: str = ""
    summary: dict[str, Any] | None = None  # the sidecar's ROW_KEYS
    source: str = ""  # the file and volume that were read


def process(task: Task) -> Outcome:
    try:
        return _process(task)
    except InputError as error:
        return Outcome("failed", str(error))
    except Exception as error:  # one scan must not end the batch
        return Outcome("failed", f"Unexpected {type(error).__name__}: {error}. Try `smdr run --verbose` on this scan.")


def _process(task: Task) -> Outcome:
    entry = task.entry
    if task.version != __version__:
        raise InputError(f"The worker has smdr {__version__} and the batch {task.version}. Install one version on all.")
    if not task.folder.is_dir():
        raise InputError(
            f"The worker cannot see {task.folder}. All workers need the same file system, at the same paths."
        )
    images = open_inputs(entry.map, entry.options)
    earlier = earlier_outcome(task, images)
    if earlier.state == "skipped":
        files.destination(images, task.prefix, force=False).tidy()
        return earlier
    if earlier.state == "changed" and not task.force:
        return earlier

    from smdr_cli.analysis.pipeline import analyse
    from smdr_cli.report import drawings

    scan = read_opened(images, entry.options)
    destination = files.destination(scan.images, task.prefix, force=True)
    destination.check()
    pictures = drawings(entry.report, thumbnail=True, scan_id=entry.id)
    contents = analyse(scan, entry.options).contents(task.file_type, pictures)
    return _outcome("done", task, images, files.write(destination, contents))


def earlier_outcome(task: Task, images: dict[str, Image]) -> Outcome:
    """Whether the scan's folder holds results that are up to date (skipped), changed, or none that are whole."""
    earlier = _earlier_sidecar(task)
    if earlier and (change := _change(task, images, earlier)):
        return Outcome(
            "changed", f"The results in {task.folder} are out of date: {change}. Use --force to replace them."
        )
    return _outcome("skipped", task, images, earlier) if earlier and _is_whole(task, earlier) else Outcome("not_run")


def _outcome(state: str, task: Task, images: dict[str, Image], summary: dict[str, Any]) -> Outcome:
    path = images["map"].files[0]
    source = f"{path.parent.resolve() / path.name}:{task.entry.options.volume}"
    return Outcome(state, summary={key: summary.get(key) for key in ROW_KEYS}, source=source)


def _earlier_sidecar(task: Task) -> dict[str, Any] | None:
    try:
        sidecar = json.loads(Path(f"{task.prefix}.json").read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    needed = {"version", "command", "inputs", "statistic", "outputs", "output_sha256"}
    return sidecar if isinstance(sidecar, dict) and needed <= sidecar.keys() else None


def _change(task: Task, images: dict[str, Image], earlier: dict[str, Any]) -> str | None:
    options, inputs = task.entry.options, provenance.inputs(images)
    if earlier["version"] != __version__:
        return f"they were made by smdr {earlier['version']}"
    if roles := [role for role in inputs | earlier["inputs"] if inputs.get(role) != earlier["inputs"].get(role)]:
        return f"the {roles[0]} has changed"
    if earlier["command"] != provenance.command(images, options):
        return f"the options have changed from `{earlier['command']}`"
    if earlier["statistic"] != provenance.statistic(recognise(images["map"], options, Log())[1]):
        return "the statistic's degrees of freedom or name have changed"
    if f"{task.prefix.name}_selection{extension_of(task.file_type)}" not in earlier["outputs"]:
        return "FSLOUTPUTTYPE has changed"
    return None


def _is_whole(task: Task, earlier: dict[str, Any]) -> bool:
    if task.entry.report and f"{task.prefix.name}_{files.REPORT}" not in earlier["outputs"]:
        return False
    hashes = {task.folder / Path(name).name: digest for name, digest in earlier["output_sha256"].items()}
    return all(path.is_file() and sha256(path) == digest for path, digest in hashes.items())
