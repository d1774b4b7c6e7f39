"""From posterior probabilities to selections."""

from __future__ import annotations

import numpy as np

# A zone has evidence when this much of its expected signal lies in voxels more likely active than not.
# Scattered background gives next to 0; a zone that holds only a region's rim still gives more than this.
ZONE_EVIDENCE = 0.25


def betamap(posterior: np.ndarray, signals: float | None = None) -> np.ndarray:
    """The largest beta at which each voxel is selected, as float32.

    The selection at beta is the smallest top set whose BMDR is strictly below beta. A voxel is in it
    exactly when leaving it out, with its ties and all below, would miss a share of beta or more.
    `signals` replaces the posterior's sum as the number of active voxels.
    """
    levels = np.zeros(len(posterior), np.float32)
    some = np.flatnonzero(posterior)
    if len(some) and signals != 0:
        values, rank, ties = np.unique(posterior[some], return_inverse=True, return_counts=True)
        missed = np.cumsum(values.astype(float) * ties)
        levels[some] = _round_up(np.minimum(missed / (signals or missed[-1]), 1))[rank]
    return levels


def _round_up(shares: np.ndarray) -> np.ndarray:
    """To float32, never downwards: rounding must not drop a voxel."""
    rounded = shares.astype(np.float32)
    return np.where(rounded < shares, np.nextafter(rounded, np.float32(1)), rounded)


def alphamap(posterior: np.ndarray) -> np.ndarray:
    """The expected FDR of the top set that ends with each voxel and its ties."""
    values, rank, ties = np.unique(1 - posterior.astype(float), return_inverse=True, return_counts=True)
    return (np.cumsum(values * ties) / np.cumsum(ties))[rank]


def has_evidence(posterior: np.ndarray) -> bool:
    return bool(posterior[posterior >= 0.5].sum(dtype=float) > ZONE_EVIDENCE * posterior.sum(dtype=float))


def hold_locally(levels: np.ndarray, posterior: np.ndarray, zone: np.ndarray) -> np.ndarray:
    """Raise a betamap so that the BMDR stays below beta within `zone` as well."""
    raised = levels.copy()
    raised[zone] = np.maximum(levels[zone], betamap(posterior[zone]))
    return raised


def bmdr(posterior: np.ndarray, selected: np.ndarray) -> float:
    """The expected share of the active voxels that is left out; 0 when none is expected."""
    total = posterior.sum(dtype=float)
    return float(posterior[~selected].sum(dtype=float) / total) if total else 0.0


def expected_fdr(posterior: np.ndarray, selected: np.ndarray) -> float:
    return float(1 - posterior[selected].mean(dtype=float)) if selected.any() else 0.0
