"""Score the default method's constants, and what each part of it buys: `make calibrate`.

Each constant is moved down and up, and each part is taken out, on scenes that the project makes itself.
A setting is better when it marks less and loses fewer regions, while no scene misses more than beta and
the estimates stay true. The rows of docs/method.md come from here. Other seeds are left for validation.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from common import table

from smdr_cli.stats.methods.default import estimate, select
from smdr_cli.stats.methods.default.constants import CALIBRATED
from smdr_cli.study.brain import Trial, judge
from smdr_cli.study.scoring import averaged

SCENES = (
    *("rolling-7mm", "rolling-3mm", "rolling-sparse", "hills-7mm", "hills-3mm", "hills-few"),
    *("flat-9mm", "least-white", "least-6mm", "fading-9mm", "folded-6mm", "mixed-heights", "lone-focus"),
)
SEED = 1_000_003
REPS = 8
ESTIMATION = {"lambda_white", "lambda_smooth", "effect_variance", "toll", "skew"}  # the others need no new estimate
STEPS = {
    "lambda_white": 0.08,
    "lambda_smooth": 0.03,
    "effect_variance": 0.1,
    "toll": 1.5,
    "skew": 0.1,
    "outline": 0.06,
    "false_regions": 0.1,
    "region_cut": 0.12,
    "prior_slope": 1.5,
    "budget": 0.1,
    "least_chance": 0.1,
    "speck_mm": 2,
    "core": 0.05,
    "core_evidence": 10,
    "certain": 0.03,
}
WITHOUT = {
    "the allowance for fine effects": {"effect_variance": 0},
    "the toll": {"toll": 0},
    "the regions' own share": {"region_cut": np.inf},
    "doubtful regions": {"false_regions": 0.05},
    "the prior": {"prior_slope": 0},
    "the reserve on beta": {"budget": 1},
    "the least chance": {"least_chance": 1e-6},
    "the removal of specks": {"speck_mm": 0.1},
    "the stricter core on little evidence": {"core_evidence": 1e-6},
}
SETTINGS = {
    "as calibrated": {},
    **{f"without {part}": change for part, change in WITHOUT.items()},
    **{
        f"{name} {value:.2f}": {name: value}
        for name, step in STEPS.items()
        for value in (getattr(CALIBRATED, name) - step, getattr(CALIBRATED, name) + step)
    },
}


def run_trial(trial):
    problem, effects = trial.draw()
    usual_model = estimate(problem, CALIBRATED)
    rows = []
    for setting, change in SETTINGS.items():
        constants = replace(CALIBRATED, **change)
        model = estimate(problem, constants) if ESTIMATION & change.keys() else usual_model
        fit = select(problem, model, constants)
        pieces = problem.graph.components(fit.select(0.1), connectivity=26)[1]
        rows.append({"setting": setting, "scene": trial.scene, "pieces": pieces} | judge(fit, problem.graph, effects))
    return rows


def summarise(setting, by_scene):
    def over_scenes(name):
        return np.array([row[f"{name}_mean"] for row in by_scene if row["setting"] == setting])

    understated = over_scenes("mdr_0.1") - over_scenes("bmdr_0.1")
    return (
        setting,
        f"{over_scenes('mdr_0.1').max():.3f}",
        f"{understated.min():+.3f} to {understated.max():+.3f}",
        f"{over_scenes('selected_0.1').mean():.2f}",
        f"{over_scenes('fdr_0.1').mean():.3f}",
        f"{over_scenes('lost_0.1').mean():.3f}",
        f"{over_scenes('pieces').mean():.0f}",
        f"{over_scenes('core_0.1').mean():.2f}",
        f"{over_scenes('wrong_core_0.1').max():.3f}",
    )


def main():
    trials = [Trial(scene, SEED, rep) for scene in SCENES for rep in range(REPS)]
    with ProcessPoolExecutor() as pool:
        rows = [row for rows in pool.map(run_trial, trials) for row in rows]
    by_scene = averaged(rows, ["setting", "scene"])
    header = ("setting", "worst MDR", "missed less said", "marked / active", "false", "regions lost", "pieces")
    table((*header, "in core", "worst wrong core"), (summarise(setting, by_scene) for setting in SETTINGS))


if __name__ == "__main__":
    main()
