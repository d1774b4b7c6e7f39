"""`smdr demo`: `run` on a real map."""

from __future__ import annotations

from pathlib import Path

import click

from smdr_cli.cli import flags
from smdr_cli.cli.run import run
from smdr_cli.images.shipped import motor_map


@click.command(short_help="Run on a real motor map that is already installed.")
@click.option("--out-dir", default="smdr_demo", show_default=True, metavar="DIR", help="Where to write.")
@flags.no_report
@flags.quiet
@click.pass_context
def demo(ctx: click.Context, out_dir: str, no_report: bool, quiet: bool) -> None:
    """Run `smdr run` on the motor map that nilearn ships: left against right button presses.

    An earlier demo in the same folder is replaced.
    """
    words = [str(motor_map()), f"--out={Path(out_dir) / 'motor_smdr'}", "--force"]
    words += ["--stat", "z", "--space", "mni", *["--no-report"] * no_report, *["--quiet"] * quiet]
    with run.make_context("run", words, parent=ctx.parent) as inner:
        run.invoke(inner)
