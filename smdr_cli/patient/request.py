"""What is asked for: one map of one task."""

from __future__ import annotations

from dataclasses import dataclass

from smdr_cli.options import ImageLike, Options


@dataclass(frozen=True)
class Request:
    """Several with one task's name are that task's runs."""

    task: str
    source: ImageLike
    options: Options
