"""t and F to z, by matching tail probabilities in logs so that nothing saturates."""

from __future__ import annotations

import numpy as np
from scipy import special

INFINITE_Z = 40.0  # stands in for infinity, unless the map goes higher
LARGEST = 1e30  # outputs are float32


def to_z(values: np.ndarray, kind: str, dof: tuple[float, ...]) -> np.ndarray:
    """Finite z scores for non-zero values of a `z`, `t` or `F` statistic."""
    z = np.clip(values.astype(float), -LARGEST, LARGEST)
    if kind == "t":
        z = -np.sign(z) * special.ndtri_exp(
            _log_beta_cdf(dof[0] / 2, 0.5, dof[0] / np.maximum(z**2, 1e-60)) - np.log(2)
        )
    elif kind == "F":
        odds, a, b = dof[0] * z / dof[1], dof[0] / 2, dof[1] / 2
        low = z < 1
        z[low] = special.ndtri_exp(_log_beta_cdf(a, b, odds[low]))
        z[~low] = -special.ndtri_exp(_log_beta_cdf(b, a, 1 / odds[~low]))
    infinite = np.isinf(values)
    z[infinite] = np.sign(values[infinite]) * np.abs(z[~infinite]).max(initial=INFINITE_Z)
    return z


def _log_beta_cdf(a: float, b: float, odds: np.ndarray) -> np.ndarray:
    """log I_x(a, b), at x / (1 − x) = odds."""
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
