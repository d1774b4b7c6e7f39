"""What every method takes, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import special

from smdr_cli.stats.alternative import Alternative
from smdr_cli.stats.graph import VoxelGraph
from smdr_cli.stats.methods import MIN_EFFECT
from smdr_cli.stats.null import Null, central_matching
from smdr_cli.stats.progress import Progress, no_progress

T = TypeVar("T")


@dataclass(frozen=True)
class Problem:
    values: np.ndarray  # (n,) the z map on the graph
    graph: VoxelGraph
    tail: str = "positive"
    empirical: bool = True  # else the null is N(0, 1)
    signed: bool = True  # False for a z made from F, whose low values mean no effect rather than a negative one
    lam: float | None = None
    min_effect: float = MIN_EFFECT
    threads: int = 1
    progress: Progress = no_progress
    _shared: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def two_sided(self) -> bool:
        return self.tail == "both"

    @cached_property
    def sign(self) -> int:
        """Makes the tail of interest the upper one. For both, it gives a map and its negative one form."""
        return -1 if self.tail == "negative" or (self.two_sided and self.values.sum() < 0) else 1

    @cached_property
    def z(self) -> np.ndarray:
        """The values as the methods see them, and as a Fit describes them."""
        return self.sign * self.values.astype(float)

    @cached_property
    def null(self) -> Null:
        """The null of the published methods."""
        null = central_matching(self.z) if self.empirical else Null()
        return null if self.signed else Null(max(null.mean, 0.0), null.sd)

    @cached_property
    def p_values(self) -> np.ndarray:
        x = self.null.standardise(self.z)
        return 2 * special.ndtr(-np.abs(x)) if self.two_sided else special.ndtr(-x)

    def once(self, compute: Callable[[Problem], T]) -> T:
        """`compute(self)`, kept for the next method that needs it."""
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        return self._shared[compute]


@dataclass(frozen=True)
class Fit:
    """Everything but the level. A method gives a betamap, an alphamap or a rule; all arrays are (n,)."""

    null: Null
    betamap: np.ndarray | None = None  # selected at beta where this is at least beta
    alphamap: np.ndarray | None = None  # selected at alpha where this is at most alpha
    rule: Callable[[float], np.ndarray] | None = None  # for a method whose selections do not nest
    posterior: np.ndarray | None = None
    prior: np.ndarray | None = None
    alternative: Alternative | None = None
    signals: float | None = None  # the estimated number of active voxels
    lam: float | None = None
    usual_lam: float | None = None  # the data's choice, where the model is calibrated for that alone
    gap: float | None = None  # the solver's duality gap per voxel
    converged: bool = True
    fwhm: np.ndarray | None = None  # (3,) the noise's smoothness, in voxels
    weak: bool = False  # the evidence is too weak for beta to be trusted

    def select(self, level: float) -> np.ndarray:
        if self.rule:
            return self.rule(level)
        if self.betamap is not None:
            return self.betamap >= np.float64(level)  # as a float32, the level would be rounded
        assert self.alphamap is not None
        return self.alphamap <= level
