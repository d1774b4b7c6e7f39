"""Calibrate the default method's constants: `make calibrate`.

It seeks the least FDR and share of regions lost (the mean of their logarithms over the scenes) at which each
training scene keeps its MDR within 0.9 of beta, at betas 0.05, 0.1 and 0.2, and the paper's discs keep their
shortfall from a perfect Fowlkes-Mallows index within 0.9 of the paper's. Each round linearises those figures around
the current constants and takes the best step within a shrinking box. Other scenes and seeds are left for validation.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial

import numpy as np
from scipy.optimize import linprog

from smdr_cli.stats.calibrated import Constants
from smdr_cli.stats.graph import voxel_graph
from smdr_cli.stats.outline import outline_regions
from smdr_cli.stats.problem import Problem
from smdr_cli.stats.regions import weigh_voxels
from smdr_cli.study import discs
from smdr_cli.study.brain import BETAS
from smdr_cli.study.scenes import ACTIVE, SCENES
from smdr_cli.study.scoring import missed_by_region, score

TRAINING = (
    *("flat-6mm", "flat-12mm", "weak-white", "weak-6mm", "fading-white", "fading-6mm", "fading-9mm"),
    *("skirted-6mm", "small-foci", "folded-white", "folded-6mm", "thin", "mixed-heights", "lone-focus"),
)
SEED, REPS = 1_000_003, 12
MARGIN = 0.9
PAPERS_FM = 0.953
LOST_WEIGHT = 2  # before an operation, a lost region is worse than false marks
START = {  # each constant's first value, and the size of a step
    "lambda_white": (0.32, 0.03),
    "lambda_smooth": (0.11, 0.01),
    "outline": (0.79, 0.03),
    "caution": (12, 1.2),
    "edge_white": (0.8, 0.08),
    "edge_smooth": (0.4, 0.04),
    "slope": (1.45, 0.1),
    "offset": (1.0, 0.12),
    "sharpness": (0.6, 0.12),
    "temper": (0.9, 0.06),
}
BOXES = (0.7, 0.5, 0.3, 0.2)  # in steps
EXCESS_COST, MOVE_COST = 0.5, 0.01  # per unit of a ratio over the margin; per step, against chasing noise


def fits(problem, candidates):
    outlines = {}
    for values in candidates:
        constants, key = Constants(*values), tuple(values[:4])
        if key not in outlines:
            outlines[key] = outline_regions(problem, constants)
        yield weigh_voxels(problem, outlines[key], constants)


def trial(candidates, task):
    """(candidates, 5): MDR / beta at each beta, and at 0.1 the FDR and the share of regions lost."""
    name, rep = task
    scene = next(scene for scene in SCENES if scene.name == name)
    z, effects, head = scene.draw(np.random.default_rng([SEED, rep, TRAINING.index(name)]))
    problem, truth = (Problem(z[head.brain], voxel_graph(head.brain, head.spacing)), effects[head.brain] >= ACTIVE)
    rows = []
    for fit in fits(problem, candidates):
        missed = np.array([score(fit.select(beta), truth)["mdr"] for beta in BETAS])
        # A region is lost when half of it is missed. A ramp in place of that step gives the search a slope.
        lost = np.interp(missed_by_region(problem.graph, fit.select(0.1), truth), [0.25, 0.75], [0, 1]).mean()
        rows.append([*missed / BETAS, score(fit.select(0.1), truth)["fdr"], lost])
    return rows


def disc_trial(candidates, rep):
    """(candidates,): 1 − the Fowlkes-Mallows index over the paper's, on its harder model."""
    z, truth = discs.Trial("poorly separated", "pure", 0, SEED, rep).draw()
    problem = Problem(z.ravel(), voxel_graph(np.ones((*z.shape, 1), bool)), "both")
    return [(1 - score(fit.select(0.1), truth.ravel())["fm"]) / (1 - PAPERS_FM) for fit in fits(problem, candidates)]


def measure(pool, candidates):
    """For each candidate: the cost, and the ratios that must stay within the margin."""
    tasks = [(name, rep) for name in TRAINING for rep in range(REPS)]
    rows = np.array(list(pool.map(partial(trial, candidates), tasks)))
    means = rows.reshape(len(TRAINING), REPS, len(candidates), -1).mean(axis=1).swapaxes(0, 1)
    on_discs = np.mean(list(pool.map(partial(disc_trial, candidates), range(2 * REPS))), axis=0)
    # The added 0.02 stops a scene that is already clean from counting for more than the others.
    cost = np.log(means[..., -2:] + 0.02).mean(axis=1) @ [1, LOST_WEIGHT]
    return cost, np.c_[means[..., :-2].reshape(len(candidates), -1), on_discs]


def best_move(cost_slope, ratios, ratio_slopes, box):
    """A linear programme in the move, each ratio's excess, and the move's size."""
    n, m = len(cost_slope), len(ratios)
    eye, none = np.eye(n), np.zeros((n, m))
    solved = linprog(
        np.r_[cost_slope, np.full(m, EXCESS_COST), np.full(n, MOVE_COST)],
        np.block([[ratio_slopes, -np.eye(m), none.T], [eye, none, -eye], [-eye, none, -eye]]),
        np.r_[MARGIN - ratios, np.zeros(2 * n)],
        bounds=[(-box, box)] * n + [(0, None)] * (m + n),
    )
    return solved.x[:n]


def main():
    values, steps = np.array([START[name] for name in asdict(Constants())]).T
    with ProcessPoolExecutor() as pool:
        for turn, box in enumerate(BOXES):
            side = (-1) ** turn / 2
            cost, ratios = measure(pool, [values, *(values + side * np.diag(steps))])
            print(f"{values.round(3)}  cost {cost[0]:.3f}  worst ratio {ratios[0].max():.2f}", flush=True)
            values = values + steps * best_move(
                (cost[1:] - cost[0]) / side, ratios[0], (ratios[1:] - ratios[0]).T / side, box
            )
        cost, ratios = measure(pool, [values.round(3)])
    print(f"Cost {cost[0]:.3f}, ratios at most {ratios.max():.2f}, with")
    print(Constants(*values.round(3).tolist()))


if __name__ == "__main__":
    main()
