"""A map's way from file to result."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from smdr_cli.images.scan import Scan, read_scan
from smdr_cli.options import ImageLike, Options, usable_cores
from smdr_cli.stats import screening
from smdr_cli.stats.defaults import MIN_EFFECT
from smdr_cli.stats.graph import voxel_graph
from smdr_cli.stats.layers import find_layering
from smdr_cli.stats.methods import METHODS
from smdr_cli.stats.problem import Problem
from smdr_cli.stats.progress import Progress, no_progress
from smdr_cli.workflow.laterality import find_sides
from smdr_cli.workflow.lesion import place_lesion
from smdr_cli.workflow.result import Result


def screen(img: ImageLike, mask: ImageLike = None, beta: Any = None, **options: Any) -> Result:
    """Select the active voxels of a statistic map, missing at most a share `beta` (0.1) of them on average.

    `img` is a nibabel image, a path, or a FEAT or SPM folder. The keywords are the options of `smdr run`,
    with `lambda_` for `--lambda`. Nothing is written or printed: warnings are in `result.summary`.
    Bad input raises `InputError`.
    """
    if "lambda" in options:
        options["lambda_"] = options.pop("lambda")
    chosen = Options(mask=mask, beta=beta, **{name: value for name, value in options.items() if value is not None})
    return analyse(read_scan(img, chosen), chosen)


def analyse(scan: Scan, options: Options, progress: Progress = no_progress, problem: Problem | None = None) -> Result:
    """Fit the method to a scan. Give the same `problem` again to share work between methods."""
    lesion, sides = place_lesion(scan, options.margin), find_sides(scan)
    problem = problem or pose(scan, options, progress)
    fit = METHODS[options.method].fit(problem)
    local = False
    if lesion and fit.zone_betamap and fit.posterior is not None and fit.betamap is not None:
        local = screening.has_evidence(fit.posterior[lesion.zone])
        if local:
            betamap = fit.betamap.copy()
            betamap[lesion.zone] = np.maximum(betamap[lesion.zone], fit.zone_betamap(lesion.zone))
            fit = replace(fit, betamap=betamap)
    layering = find_layering(problem, fit, scan.grid.voxel_volume, lesion.zone if lesion else None)
    return Result(scan, options, problem.graph, fit, problem.sign, lesion, local, sides, layering)


def pose(scan: Scan, options: Options, progress: Progress = no_progress) -> Problem:
    return Problem(
        scan.z,
        voxel_graph(scan.analysed, scan.grid.spacing, int(options.connectivity)),
        tail=scan.tail,
        empirical=options.null == "empirical",
        signed=scan.statistic.signed,
        lam=options.lambda_,
        min_effect=options.min_effect or MIN_EFFECT,
        threads=int(options.threads or usable_cores()),
        progress=progress,
    )
