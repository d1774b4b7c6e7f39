"""Whether a stored result is still that of its inputs, its options and this version."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from smdr_cli.errors import Log
from smdr_cli.images.files import sha256
from smdr_cli.images.inputs import Inputs, merge_inputs
from smdr_cli.images.recognise import recognise
from smdr_cli.images.write import extension_of
from smdr_cli.options import Options
from smdr_cli.output import files, provenance
from smdr_cli.version import __version__

NEEDED_KEYS = {"version", "command", "inputs", "statistic", "outputs", "output_sha256"}


@dataclass(frozen=True)
class Run:
    """One map, opened, with the options that it is to be read with."""

    inputs: Inputs
    options: Options

    def describe(self) -> dict[str, Any]:
        """Give what shapes its result besides the bytes of its files."""
        _, statistic = recognise(self.inputs.images["map"], self.options, Log())
        return {
            "command": provenance.command(self.inputs.all, self.options),
            "statistic": provenance.statistic(statistic),
        }


def read_json(path: Path) -> dict[str, Any] | None:
    """Read a sidecar; None if it is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) else None


def stored_sidecar(prefix: Path) -> dict[str, Any] | None:
    sidecar = read_json(Path(f"{prefix}{files.SIDECAR}"))
    return sidecar if sidecar and sidecar.keys() >= NEEDED_KEYS else None


def what_changed(sidecar: dict[str, Any], runs: Sequence[Run], file_type: str) -> str | None:
    """Say why a stored result is not the one that these runs would give now; None if it is."""
    if sidecar["version"] != __version__:
        return f"they were made by smdr {sidecar['version']}"
    earlier_runs = sidecar.get("runs") or [sidecar]
    if len(earlier_runs) != len(runs):
        return f"the number of runs has changed from {len(earlier_runs)} to {len(runs)}"
    inputs = provenance.inputs(merge_inputs([run.inputs for run in runs]).all)
    for role in inputs | sidecar["inputs"]:
        if inputs.get(role) != sidecar["inputs"].get(role):
            return f"the {role.replace('_', ' ')} has changed"
    for run, earlier in zip(runs, earlier_runs, strict=True):
        now = run.describe()
        if now["command"] != earlier["command"]:
            return f"the options have changed from `{earlier['command']}`"
        if now["statistic"] != earlier["statistic"]:
            return "the statistic's degrees of freedom or name have changed"
    if not any(name.endswith(f"_selection{extension_of(file_type)}") for name in sidecar["outputs"]):
        return "FSLOUTPUTTYPE has changed"
    return None


def is_whole(sidecar: dict[str, Any], prefix: Path, needs_report: bool) -> bool:
    """Tell whether every file of a stored result is as it was written."""
    if needs_report and f"{prefix.name}_{files.REPORT}" not in sidecar["outputs"]:
        return False
    hashes = {prefix.parent / Path(name).name: digest for name, digest in sidecar["output_sha256"].items()}
    return all(path.is_file() and sha256(path) == digest for path, digest in hashes.items())


def export_is_whole(sidecar: dict[str, Any], folder: Path) -> bool:
    """Tell whether a folder has all the DICOM files that a sidecar counts, if it counts any."""
    return not sidecar.get("dicom") or len(list(folder.rglob("*.dcm"))) == sidecar["dicom"]["n_files"]
