"""A methods paragraph, built from what ran."""

from __future__ import annotations

import platform
from importlib import import_module

from smdr_cli.analysis.result import Result
from smdr_cli.output import wording

LIBRARIES = ("numpy", "scipy", "numba", "nibabel")
TAILS = {"positive": "positive effects", "negative": "negative effects", "both": "effects of either sign"}


def methods_paragraph(result: Result) -> str:
    summary = result.summary
    statistic = result.scan.statistic
    null = result.null
    converted = "" if statistic.kind == "z" else ", converted to z"
    tail = TAILS[summary["tail"]] if statistic.signed else "the upper tail"
    sentences = [
        f"The statistic map ({statistic}{converted}; {summary['n_voxels']:,} voxels) was thresholded for {tail} "
        f"at {wording.level(summary)} with smdr {summary['version']}, using {result.method.description}.",
        f"The null was {'estimated from the map as' if result.options.null == 'empirical' else 'taken to be'} "
        f"normal with mean {null.mean:.2f} and SD {null.sd:.2f}.",
    ]
    if "agreement" in summary:
        sentences.append(
            f"The map combines {len(summary['runs'])} runs, and {wording.agreement(summary['agreement'])}."
        )
    if summary["lambda"] is not None:
        how = "given" if result.options.lambda_ is not None else "chosen from the data"
        sentences.append(
            f"The graph had {summary['connectivity']} neighbours, and lambda ({how}) was {summary['lambda']:.3g}."
        )
    if summary["min_effect"]:
        sentences.append(f"An effect of {summary['min_effect']:g} null SDs or more counted as active.")
    if result.local_control:
        sentences.append(
            f"The voxels within {summary['lesion']['margin_mm']:g} mm of the lesion were also screened on their own."
        )
    if "regions" in summary["laterality"]:
        sentences.append(f"The laterality index, (L − R) / (L + R), used {summary['laterality']['regions']}.")
    return " ".join(sentences)


def versions() -> str:
    libraries = [f"{name} {import_module(name).__version__}" for name in LIBRARIES]
    return ", ".join([f"Python {platform.python_version()}", *libraries])
