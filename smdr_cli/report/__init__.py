"""Pictures and pages. Their libraries load only when something is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

from smdr_cli.output.files import REPORT, THUMBNAIL

if TYPE_CHECKING:
    from smdr_cli.analysis.result import Drawing, Result


def drawings(report: bool, thumbnail: bool = False, scan_id: str = "") -> dict[str, Drawing]:
    """The pictures to save with a result, by the ending of their file names."""

    def draw_report(result: Result) -> str:
        from smdr_cli.report.page import render_report

        return render_report(result, scan_id)

    def draw_thumbnail(result: Result) -> bytes:
        from smdr_cli.report.slices import thumbnail

        return thumbnail(result)

    return ({REPORT: draw_report} if report else {}) | ({THUMBNAIL: draw_thumbnail} if thumbnail else {})
