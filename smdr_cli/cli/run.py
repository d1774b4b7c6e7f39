"""`smdr run`: one map."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from smdr_cli.cli import console, flags
from smdr_cli.options import Options
from smdr_cli.output import wording
from smdr_cli.output.tables import to_json
from smdr_cli.startup import import_libraries
from smdr_cli.stats.methods import METHODS

DETAILS = ("null", "lambda", "smoothness_fwhm_mm", "expected_signals", "duality_gap")


@click.command(cls=flags.Command, short_help="Threshold one map.")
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
    """Mark the active tissue in MAP, which is an unthresholded z, t or F map, or a FEAT or SPM folder.

    It writes the marks as NIfTI maps, tables of the clusters and the peaks, a JSON sidecar and an HTML report.

    \b
    Example:
      smdr run words.feat --contrast 1 --lesion tumour.nii.gz --out results/words
    """
    options = Options(**chosen)
    import_libraries()
    from smdr_cli.images.scan import read_scan
    from smdr_cli.images.write import output_type

    scan = read_scan(source, options)
    file_type = output_type(scan.log)
    # Only now, so that a bad file is refused without waiting for these.
    from smdr_cli.analysis import pipeline
    from smdr_cli.dicom.confirm import identity
    from smdr_cli.output import files
    from smdr_cli.report import drawings

    destination = files.destination(scan.inputs, out, force)
    destination.check()
    with console.showing_progress(quiet, verbose) as progress:
        result = pipeline.analyse(scan, options, progress)
        progress("Writing", 0, 1)
        summary = files.write(destination, result.contents(file_type, drawings(report=not no_report)))

    if as_json:
        click.echo(to_json(summary), nl=False)
    elif not quiet:
        _describe(summary, scan.title, verbose)
        _list_outputs(summary, destination.prefix)
    console.ask_to_check(identity(scan), err=as_json or quiet)
    for warning in summary["warnings"]:
        console.warn(**warning)
    if strict and summary["warnings"]:
        raise click.exceptions.Exit(flags.STRICT_EXIT)


def _describe(summary: dict[str, Any], title: str, verbose: bool) -> None:
    contrast = f" ({summary['statistic']['contrast']})" if summary["statistic"]["contrast"] else ""
    console.say(f"{title}{contrast}: {METHODS[summary['method']].title} at {wording.level(summary)}")
    for headline in filter(None, [wording.lesion(summary), wording.finding(summary)]):
        console.say(headline, bold=True)
    lines = [f"{wording.promise(summary)} {wording.errors(summary)}".strip(), wording.margin(summary)]
    if summary["laterality"]["index"] is not None or verbose:
        lines.append(wording.laterality(summary))
    for level in summary["levels"][1:]:
        size = f"{wording.millilitres(level['volume_mm3'])} ({wording.counted(level['n_selected'], 'voxel')})"
        lines.append(f"At beta {level['beta']:g}: {size}. {wording.lesion(level)}".strip())
    if verbose:
        lines += [wording.motion(summary), *(f"{key}: {summary[key]}" for key in DETAILS if summary[key] is not None)]
    for line in filter(None, lines):
        console.say(line)
    for note in summary["notes"]:
        console.say(note, dim=True)


def _list_outputs(summary: dict[str, Any], prefix: Path) -> None:
    console.say(f"Wrote {wording.counted(len(summary['outputs']), 'output')}: {prefix}*")
    for name in summary["outputs"]:
        if name.endswith(".html"):
            console.say(f"Open {prefix.with_name(name)} to see the result.")
    console.say(wording.DISCLAIMER, dim=True)
