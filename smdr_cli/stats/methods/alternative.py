"""The distribution of active voxels: the null shifted by a random effect. All in null SDs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from smdr_cli.stats.jit import kernel

EXTREME = 30.0  # null SDs; by here every posterior is 0 or 1 to machine precision
TABLE_STEP = 0.01  # interpolating the log ratio at this spacing errs by less than 1e-3
# Predictive recursion as Tansey and others (2018) set it.
GRID_SIZE = 220
SWEEPS = 10
DECAY = -0.67
SHUFFLE_SEED = 0


@dataclass(frozen=True)
class Alternative:
    effects: np.ndarray
    weights: np.ndarray  # they sum to 1

    def log_ratio(self, x: np.ndarray) -> np.ndarray:
        """Return the log likelihood ratio of active to null, for standardised values x."""
        x = np.clip(x, -EXTREME, EXTREME)
        table = np.arange(np.floor(x.min() / TABLE_STEP), np.ceil(x.max() / TABLE_STEP) + 1) * TABLE_STEP
        terms = np.outer(table, self.effects) - self.effects**2 / 2
        return np.interp(x, table, special.logsumexp(terms, b=self.weights, axis=1))


def predictive_recursion(x: np.ndarray, low: float, high: float, sd: float) -> Alternative:
    """Newton's (2002) estimate of the effects between `low` and `high`, beside a point mass at 0."""
    effects = np.linspace(low, high, GRID_SIZE)
    # Sorted first, so that the order in which voxels are stored cannot matter.
    steps = np.sort(np.rint(np.clip(x, -EXTREME, EXTREME) / TABLE_STEP).astype(np.int32))
    levels, rows = np.unique(steps, return_inverse=True)
    log_kernel = -0.5 * (levels[:, None] * TABLE_STEP - np.r_[0, effects]) ** 2
    table = np.exp(np.maximum(log_kernel - log_kernel.max(axis=1, keepdims=True), -200))
    # Effects near 0 mimic the null, so the start matters. It is the reference's: 1/220 per unit of z.
    mass = np.r_[1, np.full(GRID_SIZE, (effects[1] - effects[0]) * sd / GRID_SIZE)]
    mass /= mass.sum()
    rng = np.random.default_rng(SHUFFLE_SEED)
    for sweep in range(SWEEPS):
        _recurse(mass, table, rng.permutation(rows), sweep * len(rows))
    return Alternative(effects, mass[1:] / mass[1:].sum())


@kernel(fastmath={"reassoc", "nsz"})
def _recurse(mass: np.ndarray, table: np.ndarray, rows: np.ndarray, seen: int) -> None:
    """Update `mass` in place with one value after another. `seen` is how many came before."""
    for i in range(len(rows)):
        likelihood = table[rows[i]]
        total = 0.0
        for k in range(len(mass)):
            total += mass[k] * likelihood[k]
        step = (seen + i + 3.0) ** DECAY
        gain = step / total
        for k in range(len(mass)):
            mass[k] = max(mass[k] * (1 - step + gain * likelihood[k]), 1e-100)  # denormals are slow
