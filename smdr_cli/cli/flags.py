"""The options that several commands share, each declared once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from smdr_cli.options import CHOICES, Options, flag
from smdr_cli.stats.defaults import DEFAULT_LEVELS, MIN_EFFECT

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _dof(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[float, ...]:
    try:
        return tuple(float(number) for number in text.split(",")) if text else ()
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number, or two with a comma between.") from None


def _verbose(ctx: click.Context, param: click.Parameter, value: bool) -> bool:
    ctx.meta["verbose"] = value
    return value


_ANALYSIS: dict[str, dict[str, Any]] = {
    "beta": {
        "type": float,
        "multiple": True,
        "metavar": "B",
        "help": "Share of the active voxels that may be missed. Repeat it for several levels from one fit.  "
        f"[default: {DEFAULT_LEVELS['beta']}]",
    },
    "mask": {"metavar": "FILE", "help": "Brain mask.  [default: the map's finite, non-zero voxels]"},
    "tail": {"help": "Which effects count as signal."},
    "method": {"metavar": "NAME", "help": f"One of {', '.join(CHOICES['method'])}."},
    "alpha": {
        "type": float,
        "metavar": "A",
        "help": f"Level of the FDR methods.  [default: {DEFAULT_LEVELS['alpha']}]",
    },
    "connectivity": {"help": "Neighbours in the voxel graph."},
    "null": {"help": "Estimate the null from the map, or take N(0, 1)."},
    "lambda_": {"type": float, "metavar": "L", "help": "Fused-lasso penalty.  [default: from the data]"},
    "min_effect": {
        "type": float,
        "metavar": "D",
        "help": f"Smallest effect that counts as active, in SDs of the noise.  [default: {MIN_EFFECT}]",
    },
    "stat": {"metavar": "z|t|F", "help": "The map's statistic.  [default: from the file]"},
    "dof": {"callback": _dof, "metavar": "N[,M]", "help": "Its degrees of freedom.  [default: from the file]"},
    "volume": {"metavar": "INDEX|LABEL", "help": "Volume of a 4-D or 5-D file, from 0, or an AFNI label."},
    "contrast": {"type": int, "metavar": "N", "help": "Contrast of a FEAT or SPM folder, from 1."},
    "anat": {"metavar": "FILE", "help": "Background for the pictures, in the map's world space."},
    "lesion": {"metavar": "FILE", "help": "Lesion mask, on any grid in the map's world space."},
    "margin": {"type": float, "metavar": "MM", "help": "Zone around the lesion in which beta is held as well."},
    "left": {"metavar": "FILE", "help": "Left region for the laterality index."},
    "right": {"metavar": "FILE", "help": "Right region for the laterality index."},
    "space": {"help": "Whether the map is in MNI space.  [default: from the file]"},
    "threads": {"type": int, "metavar": "N", "help": "Threads for one map.  [default: the usable cores]"},
}

out = click.option(
    "-o", "--out", metavar="PREFIX", help="Output prefix, or a folder.  [default: <stem>_smdr, beside the map]"
)
jobs = click.option(
    "-j", "--jobs", type=click.IntRange(min=1), metavar="N", help="Worker processes.  [default: the usable cores]"
)
no_report = click.option("--no-report", is_flag=True, help="Skip the HTML report.")
strict = click.option("--strict", is_flag=True, help="Exit 3 when there is a warning; the outputs are still written.")
force = click.option("-f", "--force", is_flag=True, help="Replace earlier results.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
verbose = click.option("-v", "--verbose", is_flag=True, callback=_verbose, help="Print timings and details.")
STRICT_EXIT = 3


def analysis(*leave_out: str) -> Decorator:
    """The fields of `Options`, as flags."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for name, settings in reversed(_ANALYSIS.items()):
            if name in leave_out:
                continue
            if name in CHOICES:
                settings = settings | {"type": click.Choice(CHOICES[name], case_sensitive=False)}
            if default := getattr(Options, name):
                settings = settings | {"default": default, "show_default": True}
            command = click.option(*(["-m"] if name == "mask" else []), flag(name), name, **settings)(command)
        return command

    return decorate
