"""The default method on whole-brain scenes: the project's validation, and a site's check of its installation."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np
from scipy import special

from smdr_cli.stats.graph import voxel_graph
from smdr_cli.stats.methods import METHODS
from smdr_cli.stats.problem import Problem
from smdr_cli.stats.progress import Progress
from smdr_cli.study.scenes import ACTIVE, SCENES, Scene, nothing
from smdr_cli.study.scoring import Findings, Row, averaged, missed_by_region, run_trials, score
from smdr_cli.workflow.tables import aligned, to_tsv

BETAS = (0.05, 0.1, 0.2)
# Two tests can each end an empty result, at 0.05 apiece: the peak test and the Bonferroni safeguard.
FALSE_ALARMS = 0.1
DOUBT = 0.001  # a scene falls short when a sound one would do this badly so rarely
COLUMNS = {
    **{f"mdr_{beta}": f"MDR at {beta}" for beta in BETAS},
    "fdr_0.1": "FDR at 0.1",
    "lost_0.1": "regions lost",
    "empty": "empty",
    "weak": "warned weak",
}


@dataclass(frozen=True)
class Trial:
    scene: str
    seed: int
    rep: int
    connectivity: int = 6
    tail: str = "positive"


def study(
    reps: int, seed: int, jobs: int, progress: Progress, connectivity: int = 6, tail: str = "positive"
) -> Findings:
    trials = [Trial(scene.name, seed, rep, connectivity, tail) for scene in SCENES for rep in range(reps)]
    rows = averaged(run_trials(run_trial, trials, jobs, progress), ["scene"])
    for scene, row in zip(SCENES, rows, strict=True):
        row["verdict"] = "no promise" if not scene.promised else "holds" if _holds(scene, row, reps) else "SHORT"
    cells = [
        [
            row["scene"],
            row["verdict"],
            *(f"{row[f'{name}_mean']:.3f}" if f"{name}_mean" in row else "-" for name in COLUMNS),
        ]
        for row in rows
    ]
    short = [row["scene"] for row in rows if row["verdict"] == "SHORT"]
    verdict = f"These scenes fall short: {', '.join(short)}." if short else "No scene falls short."
    text = (
        f"Means of {reps} replications.\n\n{aligned([['scene', 'verdict', *COLUMNS.values()], *cells], 2)}\n\n{verdict}"
    )
    columns = ["scene", "verdict", *(f"{name}_{of}" for name in COLUMNS for of in ("mean", "sd"))]
    return Findings(text, {"_brain.tsv": to_tsv(columns, rows)}, not short)


def run_trial(trial: Trial) -> list[Row]:
    scene = next(scene for scene in SCENES if scene.name == trial.scene)
    z, effects, head = scene.draw(np.random.default_rng([trial.seed, trial.rep, zlib.crc32(scene.name.encode())]))
    graph = voxel_graph(head.brain, head.spacing, trial.connectivity)
    fit = METHODS["smdr"].fit(Problem(z[head.brain] * (-1 if trial.tail == "negative" else 1), graph, trial.tail))
    truth = (np.abs(effects) if trial.tail == "both" else effects)[head.brain] >= ACTIVE
    row = {"scene": scene.name, "empty": not fit.select(0.1).any(), "weak": fit.weak}
    if truth.any():
        row["lost_0.1"] = float(np.mean(missed_by_region(graph, fit.select(0.1), truth) > 0.5))
        for beta in BETAS:
            row |= {f"{name}_{beta}": value for name, value in score(fit.select(beta), truth).items()}
    return [row]


def _holds(scene: Scene, row: Row, reps: int) -> bool:
    """One-sided tests, so that few replications raise no false alarm, and more of them judge more sharply."""
    if scene.effects is nothing:
        alarms = round((1 - row["empty_mean"]) * reps)
        return alarms == 0 or special.bdtrc(alarms - 1, reps, FALSE_ALARMS) > DOUBT
    if reps == 1:
        return not row["empty_mean"]
    allowance = special.stdtrit(reps - 1, 1 - DOUBT) / np.sqrt(reps)
    return all(row[f"mdr_{beta}_mean"] <= beta + allowance * row[f"mdr_{beta}_sd"] for beta in BETAS)
