"""`smdr run`: one map."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from smdr_cli.cli import console, flags
from smdr_cli.options import Options
from smdr_cli.output import wording
from smdr_cli.output.tables import to_json
from smdr_cli.stats.methods import METHODS


@click.command(short_help="Threshold one map.")
@click.argument("source", metavar="MAP")
@flags.out
@flags.analysis()
@flags.no_report
@click.option("--json", "as_json", is_flag=True, help="Print the sidecar, and nothing else, on standard output.")
@flags.strict
@flags.force
@flags.quiet
@flags.verbose
def run(
    source: str,
    out: str | None,
    no_report: bool,
    as_json: bool,
    strict: bool,
    force: bool,
    quiet: bool,
    verbose: bool,
    **chosen: Any,
) -> None:
    """Select the active voxels of MAP, an unthresholded z, t or F map, or a FEAT or SPM folder.

    Writes the selection and posterior maps, a cluster table, a JSON sidecar and an HTML report.
    """
    options = Options(**chosen)
    from smdr_cli.images.scan import read_scan
    from smdr_cli.images.write import output_type

    scan, file_type = read_scan(source, options), output_type()
    from smdr_cli.analysis import pipeline
    from smdr_cli.output import files
    from smdr_cli.report import drawings  # only now, so that a bad file is refused without waiting for numba

    destination = files.destination(scan.images, out, force)
    destination.check()
    with console.showing_progress(quiet, verbose) as progress:
        result = pipeline.analyse(scan, options, progress)
        progress("Writing", 0, 1)
        summary = files.write(destination, result.contents(file_type, drawings(report=not no_report)))

    if as_json:
        click.echo(to_json(summary), nl=False)
    elif not quiet:
        _describe(summary, scan.images["map"].title, destination.prefix, verbose)
        console.say(wording.DISCLAIMER, dim=True)
    for warning in summary["warnings"]:
        console.warn(**warning)
    if strict and summary["warnings"]:
        raise click.exceptions.Exit(flags.STRICT_EXIT)


def _describe(summary: dict[str, Any], title: str, prefix: Path, verbose: bool) -> None:
    contrast = f" ({summary['statistic']['contrast']})" if summary["statistic"]["contrast"] else ""
    console.say(f"{title}{contrast}: {METHODS[summary['method']].title} at {wording.level(summary)}")
    console.say(wording.finding(summary), bold=True)
    lines = [wording.errors(summary), wording.lesion(summary), wording.margin(summary)]
    if summary["laterality"]["index"] is not None or verbose:
        lines.append(wording.laterality(summary))
    for level in summary["levels"][1:]:
        size = f"{wording.millilitres(level['volume_mm3'])} ({wording.counted(level['n_selected'], 'voxel')})"
        lines.append(f"At beta {level['beta']:g}: {size}. {wording.lesion(level)}".strip())
    if verbose:
        details = ("null", "lambda", "smoothness_fwhm_mm", "expected_signals", "duality_gap")
        lines += [f"{key}: {summary[key]}" for key in details if summary[key] is not None]
    for line in filter(None, lines + summary["notes"]):
        console.say(line)
    console.say(f"Wrote {len(summary['outputs'])} files: {prefix}*")
    for name in summary["outputs"]:
        if name.endswith(".html"):
            console.say(f"Open {prefix.with_name(name)} to see the result.")
