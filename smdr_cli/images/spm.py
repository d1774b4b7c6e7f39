"""What SPM writes into an image's description."""

from __future__ import annotations

import math
import re

from smdr_cli.errors import Log
from smdr_cli.images.statistic import Statistic

SOURCE = "SPM's description"
_STATISTIC = re.compile(r"SPM\{([TF])_\[([^\]]*)\]\}(?: - contrast \d+: ?(.*))?", re.DOTALL)
_EFFECT = re.compile(r"Contrast \d+:|SPM contrast|spm_spm:beta")


def parse_description(text: str, title: str, log: Log) -> Statistic:
    """Such as `SPM{T_[98.0]} - contrast 1: name` or `SPM{F_[2.0,98.0]} - contrast 2: name`."""
    if _EFFECT.match(text):
        return Statistic("effect", source=SOURCE)
    if not text.startswith("SPM{"):
        return Statistic()
    if "}-filtered" in text:
        return Statistic("thresholded", source=SOURCE)
    kind = {"T": "t", "F": "F"}.get(text[4:5])
    if found := _STATISTIC.match(text):
        try:
            dof = tuple(float(number) for number in found[2].split(","))
        except ValueError:
            dof = ()
        if len(dof) == (1 if kind == "t" else 2) and all(0 < n < math.inf for n in dof):
            return Statistic(kind, dof, label=(found[3] or "").strip(), source=SOURCE)
    log.warn("damaged_header", f"The degrees of freedom in {SOURCE} of {title} cannot be read: {text!r}.")
    return Statistic(kind, source=SOURCE)
