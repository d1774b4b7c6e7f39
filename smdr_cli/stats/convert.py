"""t and F to z, by matching tail probabilities in logs so that nothing saturates."""

from __future__ import annotations

import numpy as np
from scipy import special

INFINITE_Z = 40.0  # stands in for infinity, unless the map goes higher
LARGEST = 1e30  # outputs are float32
TABLE_STEP = 0.001  # of t
TABLE_END = 8


def to_z(values: np.ndarray, kind: str, dof: tuple[float, ...]) -> np.ndarray:
    """Return finite z scores for the non-zero values of a `z`, `t` or `F` statistic."""
    z = np.clip(values.astype(float), -LARGEST, LARGEST)
    if kind == "t":
        z = _t_to_z(z, *dof)
    elif kind == "F":
        z = _f_to_z(z, *dof)
    infinite = np.isinf(values)
    z[infinite] = np.sign(values[infinite]) * np.abs(z[~infinite]).max(initial=INFINITE_Z)
    return z


def correlation_to_t(r: np.ndarray, dof: float) -> np.ndarray:
    r = np.clip(r.astype(float), -1 + 1e-9, 1 - 1e-9)
    return r * np.sqrt(dof / (1 - r**2))


def _t_to_z(t: np.ndarray, dof: float) -> np.ndarray:
    """Interpolate the ratio of z to t in a table, which is exact to a part in ten million, and five times as quick."""
    sizes = np.abs(t)
    table = np.arange(TABLE_STEP / 2, TABLE_END + TABLE_STEP, TABLE_STEP)
    ratios = _exact_t_to_z(table, dof) / table
    place = np.clip(sizes / TABLE_STEP - 0.5, 0, len(table) - 2)
    below = place.astype(int)
    z = sizes * (ratios[below] + (place - below) * (ratios[below + 1] - ratios[below]))
    is_beyond = sizes > TABLE_END - TABLE_STEP
    z[is_beyond] = _exact_t_to_z(sizes[is_beyond], dof)
    return np.sign(t) * z


def _exact_t_to_z(sizes: np.ndarray, dof: float) -> np.ndarray:
    log_both_tails = _log_beta_cdf(dof / 2, 0.5, dof / sizes**2)
    return -special.ndtri_exp(log_both_tails - np.log(2))


def _f_to_z(f: np.ndarray, numerator_dof: float, denominator_dof: float) -> np.ndarray:
    """Each value is converted through its smaller tail, which keeps the precision."""
    odds = numerator_dof * f / denominator_dof
    low = f < 1
    z = np.empty(len(f))
    z[low] = special.ndtri_exp(_log_beta_cdf(numerator_dof / 2, denominator_dof / 2, odds[low]))
    z[~low] = -special.ndtri_exp(_log_beta_cdf(denominator_dof / 2, numerator_dof / 2, 1 / odds[~low]))
    return z


def _log_beta_cdf(a: float, b: float, odds: np.ndarray) -> np.ndarray:
    """Return the logarithm of the incomplete beta function I_x(a, b), where x / (1 − x) = odds."""
    p = special.betainc(a, b, odds / (1 + odds))
    tiny = p < 1e-280
    log_p = np.log(np.where(tiny, 1, p))
    if tiny.any():
        x = odds[tiny] / (1 + odds[tiny])
        # The continued fraction of DLMF 8.17.22, which this far out in the tail needs few terms.
        fraction = np.ones_like(x)
        for m in range(40, -1, -1):
            even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
            odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
            fraction = 1 + odd / (1 + even / fraction)
        log_p[tiny] = a * np.log(x) + b * np.log1p(-x) - np.log(a * fraction) - special.betaln(a, b)
    return log_p
