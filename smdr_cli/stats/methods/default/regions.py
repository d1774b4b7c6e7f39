"""Step 5: the raised regions that noise is unlikely to have made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smdr_cli.stats.methods.default.background import Background
from smdr_cli.stats.methods.default.constants import Constants
from smdr_cli.stats.methods.default.filters import FilterBank
from smdr_cli.stats.methods.default.peak_test import chance_peaks
from smdr_cli.stats.null import Null
from smdr_cli.stats.problem import Problem
from smdr_cli.stats.screening import FAMILYWISE


@dataclass(frozen=True)
class Regions:
    """Arrays are (n,). With no region at all, the map cannot be told from noise."""

    labels: np.ndarray  # 0 outside the regions
    relative_height: np.ndarray  # the fused height as a share of the region's highest; 0 outside
    bonferroni: np.ndarray

    def highest(self, values: np.ndarray) -> np.ndarray:
        """Return, at each voxel, the highest of the values in its region; 0 outside the regions."""
        return _highest(self.labels, values)


def find_regions(
    problem: Problem, height: np.ndarray, filters: FilterBank, background: Background, constants: Constants
) -> Regions:
    """Outline the raised parts of the fused map, and keep those that pass the peak test."""
    bonferroni = background.bonferroni
    raised = height > constants.outline * problem.min_effect
    labels, _ = problem.graph.components(raised | bonferroni)

    # The test takes the noise at its widest, and activation must stand above zero as well as above the null.
    measured = background.noise.null
    if problem.two_sided:
        chance = chance_peaks(filters, labels, (1, -1), measured, background.noise)
    else:
        chance = chance_peaks(filters, labels, (1,), Null(max(measured.mean, 0), measured.sd), background.noise)
    chance[labels[bonferroni]] = 0

    # The more regions are beyond doubt, the more doubtful ones can be kept for the same share of false ones.
    beyond_doubt = np.count_nonzero(chance < FAMILYWISE)
    kept = chance < constants.false_regions * beyond_doubt
    labels = np.where(kept[labels], labels, 0)

    inside = raised & (labels > 0)
    relative_height = np.zeros(len(labels))
    relative_height[inside] = height[inside] / _highest(labels, height)[inside]
    return Regions(labels=labels, relative_height=relative_height, bonferroni=bonferroni)


def _highest(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    inside = np.flatnonzero(labels)
    highest = np.zeros(labels.max() + 1)
    np.maximum.at(highest, labels[inside], values[inside].astype(float))
    return highest[labels]
