"""summary.tsv and index.html: a row for each scan, those that need attention first."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

from smdr_cli.batch.task import Outcome, Task
from smdr_cli.errors import ADVICE, Notice, OutputError
from smdr_cli.output import wording
from smdr_cli.output.destination import replace_file
from smdr_cli.output.files import REPORT, THUMBNAIL
from smdr_cli.output.tables import to_tsv
from smdr_cli.report.html import render

COLUMNS = (
    *("id", "status", "n_selected", "volume_mm3", "n_clusters", "lesion_distance_mm", "lesion_overlap_mm3"),
    *("laterality_index", "method", "beta", "alpha", "warnings", "error"),
    *("map", "contrast", "folder", "report", "thumbnail"),
)
TABLE, PAGE = "summary.tsv", "index.html"
Row = dict[str, Any]


def write_summary(out_dir: Path, tasks: list[Task], outcomes: list[Outcome]) -> list[Row]:
    users: dict[str, list[str]] = defaultdict(list)
    for task, outcome in zip(tasks, outcomes, strict=True):
        users[outcome.source] += [task.name] if outcome.source else []
    rows = [_row(task, outcome, users[outcome.source]) for task, outcome in zip(tasks, outcomes, strict=True)]
    rows.sort(key=_urgency)
    page = render(PAGE, rows=rows, headline=headline(rows)).encode()
    for name, content, mark in ((TABLE, to_tsv(COLUMNS, rows), b"id\tstatus\t"), (PAGE, page, b"<title>smdr batch<")):
        path = out_dir / name
        if path.exists() and not (path.is_file() and mark in path.read_bytes()[:500]):
            raise OutputError(f"{path} exists, and is not as smdr wrote it. Move it, or choose another --out-dir.")
        replace_file(path, content)
    return rows


def headline(rows: list[Row]) -> str:
    counts = Counter(
        "without a current result" if row["error"] else "with warnings" if row["notices"] else "with no warning"
        for row in rows
    )
    return f"{wording.counted(len(rows), 'scan')}: " + ", ".join(f"{count} {kind}" for kind, count in counts.items())


def _row(task: Task, outcome: Outcome, same_map: list[str]) -> Row:
    summary = outcome.summary or {}
    lesion, notices = summary.get("lesion") or {}, list(summary.get("warnings", ()))
    if others := [name for name in same_map if name != task.name][:3]:
        notices.append(asdict(Notice.of("repeated_map", f"The same map is also listed as {', '.join(others)}.")))
    index = summary.get("laterality", {}).get("index")

    def link(ending: str) -> str | None:
        name = f"{task.prefix.name}_{ending}"
        return f"{task.folder.name}/{name}" if name in summary.get("outputs", ()) else None

    return {
        "id": task.name,
        "status": summary.get("status", outcome.state),
        "state": outcome.state,
        **{key: summary.get(key) for key in ("n_selected", "volume_mm3", "n_clusters", "method", "beta", "alpha")},
        "lesion_distance_mm": lesion.get("distance_mm"),
        "lesion_overlap_mm3": lesion.get("overlap_mm3"),
        "laterality_index": None if index is None else round(index, 3),
        "notices": notices,
        "warnings": " ".join(notice["code"] for notice in notices),
        "error": outcome.error,
        "map": str(task.entry.map),
        "contrast": summary.get("statistic", {}).get("contrast"),
        "folder": task.folder.name,
        "report": link(REPORT),
        "thumbnail": link(THUMBNAIL),
    }


def _urgency(row: Row) -> tuple[int, float]:
    """Failures, then the gravest warning, then nearness to the lesion."""
    ranks = [list(ADVICE).index(notice["code"]) for notice in row["notices"]]
    distance = math.inf if row["lesion_distance_mm"] is None else row["lesion_distance_mm"]
    return -1 if row["error"] else min(ranks, default=len(ADVICE)), distance
