"""One piece of a batch's work, which has a folder of its own: a scan, or a patient with all its tasks."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from smdr_cli.batch.entry import Entry
from smdr_cli.version import __version__

# What the batch's summary needs of a sidecar. The rest is dropped, so that a long batch stays small in memory.
ROW_KEYS = ("status", "method", "beta", "alpha", "n_selected", "volume_mm3", "n_clusters")


@dataclass(frozen=True)
class Job:
    entries: tuple[Entry, ...]  # one for a scan, and one for each map of a patient
    folder: Path
    file_type: str  # settled here, since a cluster's workers have their own environment
    force: bool
    version: str = __version__

    @property
    def entry(self) -> Entry:
        return self.entries[0]

    @property
    def name(self) -> str:
        return self.entry.id or self.folder.name

    @property
    def is_patient(self) -> bool:
        return bool(self.entry.task)

    @property
    def prefix(self) -> Path:
        """A scan's files carry its name, so that a copy cannot lose it."""
        return self.folder / f"{self.folder.name}_smdr"


@dataclass(frozen=True)
class Outcome:
    state: str  # done, skipped, changed, failed or not_run
    error: str = ""
    results: dict[str, dict[str, Any]] = field(default_factory=dict)  # cells of the summary, by task; "" for a scan
    sources: tuple[str, ...] = ()  # the files and volumes that were read
    exported_for: str = ""  # whose DICOM series was written on


def out_of_date(job: Job, change: str) -> Outcome:
    return Outcome("changed", f"The results in {job.folder} are out of date: {change}. Use --force to replace them.")


def cells_of(sidecar: dict[str, Any], prefix: str) -> dict[str, Any]:
    """Take a row's figures from a sidecar of any release. `prefix` is its files', within the batch's folder."""
    lesion = sidecar.get("lesion") or {}
    laterality = sidecar.get("laterality") or {}
    index = laterality.get("index")

    def link(ending: str) -> str | None:
        path = f"{prefix}_{ending}"
        return path if Path(path).name in sidecar["outputs"] else None

    return {
        **{key: sidecar.get(key) for key in ROW_KEYS},
        "lesion_distance_mm": lesion.get("distance_mm"),
        "lesion_overlap_mm3": lesion.get("overlap_mm3"),
        "possible_distance_mm": lesion.get("possible_distance_mm"),
        "laterality_index": None if index is None else round(index, 3),
        "laterality_mm3": laterality.get("volume_mm3"),
        "notices": sidecar.get("warnings", []),
        "contrast": sidecar["statistic"].get("contrast"),
        "report": link("report.html"),
        "thumbnail": link("thumbnail.png"),
    }


def source_of(path: Path, volume: int | str | None) -> str:
    """Name a map so that two ways to it compare equal. git-annex links equal files together, so links stay."""
    return f"{path.parent.resolve() / path.name}:{volume}"
