"""`smdr batch`: many maps."""

from __future__ import annotations

from typing import Any

import click

from smdr_cli.cli import console, flags
from smdr_cli.errors import Log
from smdr_cli.options import Options
from smdr_cli.output.wording import counted


@click.command(short_help="Threshold many maps: folders, files or a scan list.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--out-dir", required=True, metavar="DIR", help="Each scan gets a folder in it.")
@click.option("--dry-run", is_flag=True, help="Show each scan with its mask and destination, and write nothing.")
@flags.jobs
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, which must share the file system.")
@flags.analysis()
@flags.no_report
@click.option("--json", "as_json", is_flag=True, help="Print the summary's rows, and nothing else, as JSON.")
@flags.strict
@flags.force
@flags.quiet
@flags.verbose
def batch(
    inputs: tuple[str, ...],
    out_dir: str,
    dry_run: bool,
    jobs: int | None,
    scheduler: str | None,
    no_report: bool,
    as_json: bool,
    strict: bool,
    force: bool,
    quiet: bool,
    verbose: bool,
    **chosen: Any,
) -> None:
    """Run on each INPUT: a map, a folder to search, or a scan list (.csv, .tsv or .xlsx).

    Writes a folder for each scan, summary.tsv and index.html. Run it again to resume: scans that are
    up to date are skipped, and changed ones are replaced only with --force.
    """
    options, log = Options(**chosen), Log()
    from smdr_cli.batch import entry, naming, plan, runner, summary
    from smdr_cli.output.tables import to_json

    folder = entry.absolute(out_dir)
    tasks = plan.plan(list(inputs), folder, options, not no_report, force, log)
    for warning in log.warnings:
        console.warn(warning.code, warning.message)
    for note in log.notes if dry_run or verbose else ():
        console.say(note, err=True)
    if log.notes and not (dry_run or verbose or quiet):
        console.say(f"Passed over {counted(len(log.notes), 'map')}, such as thresholded ones; see --dry-run.", err=True)
    if (others := naming.strangers(folder, [task.folder for task in tasks])) and not quiet:
        console.say(f"Not part of this batch, and left alone: {others[0]} ({len(others)} in all).", err=True)
    if dry_run:
        previews = [plan.preview(task) for task in tasks]
        if as_json:
            click.echo(to_json(previews), nl=False)
        else:
            _show(previews)
        raise click.exceptions.Exit(1 if any("error" in preview for preview in previews) else 0)
    with console.showing_progress(quiet, verbose, compiles=False) as progress:
        rows = runner.run_batch(tasks, folder, jobs, scheduler, progress)

    for row in rows:
        if row["error"]:
            console.say(f"{row['status'].upper()} {row['id']}: {row['error']}", err=True, fg="red")
        for notice in row["notices"]:
            console.warn(notice["code"], f"{row['id']}: {notice['message']}")
    if as_json:
        click.echo(to_json([{key: row[key] for key in summary.COLUMNS} for row in rows]), nl=False)
    elif not quiet:
        skipped = sum(row["state"] == "skipped" for row in rows)
        console.say(f"{summary.headline(rows)}." + (f" Skipped {skipped} as up to date." if skipped else ""), bold=True)
        console.say(f"Open {folder / summary.PAGE} to see them.")
    if any(row["error"] for row in rows):
        raise click.exceptions.Exit(1)
    if strict and (log.warnings or any(row["notices"] for row in rows)):
        raise click.exceptions.Exit(flags.STRICT_EXIT)


def _show(previews: list[dict[str, str]]) -> None:
    for preview in previews:
        lines = [f"  {key + ':':8}{text}" for key, text in preview.items() if key != "id"]
        console.say("\n".join([preview["id"], *lines]))
