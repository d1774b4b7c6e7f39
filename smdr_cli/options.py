"""The options of an analysis, shared by `run`, `batch`, `compare` and `screen`."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from smdr_cli.errors import OptionError
from smdr_cli.stats.defaults import DEFAULT_LEVELS
from smdr_cli.stats.methods import METHODS

ImageLike = Any  # a path, or a nibabel image
IMAGE_OPTIONS = ("mask", "anat", "lesion", "left", "right")
CHOICES: dict[str, tuple[Any, ...]] = {
    "method": tuple(METHODS),
    "connectivity": (6, 18, 26),
    "tail": ("positive", "negative", "both"),
    "null": ("empirical", "theoretical"),
    "stat": ("z", "t", "F"),
    "space": ("mni", "native"),
}
MAX_MIN_EFFECT, MAX_MARGIN = 10, 100


@dataclass(frozen=True)
class Options:
    """None means "not given": the default, or whatever the file says."""

    beta: tuple[float, ...] = ()
    mask: ImageLike = None
    connectivity: int = 6
    tail: str = "positive"
    method: str = "smdr"
    alpha: float | None = None
    null: str = "empirical"
    lambda_: float | None = None
    min_effect: float | None = None
    stat: str | None = None
    dof: tuple[float, ...] = ()
    volume: int | str | None = None
    contrast: int | None = None
    anat: ImageLike = None
    lesion: ImageLike = None
    margin: float = 10.0
    left: ImageLike = None
    right: ImageLike = None
    space: str | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", tuple(dict.fromkeys(_numbers("beta", self.beta))))
        object.__setattr__(self, "dof", _numbers("dof", self.dof))
        self._check_ranges()
        self._check_combinations()

    @property
    def levels(self) -> tuple[float, ...]:
        """The betas, or the one alpha, that the method works at."""
        return self.beta or (self.alpha or DEFAULT_LEVELS[METHODS[self.method].level],)

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = {f.name: (getattr(self, f.name), f.default) for f in fields(self)}
        return {name: v for name, (v, default) in values.items() if v is not None and (default is None or v != default)}

    def for_method(self, method: str) -> Options:
        """These options with another method, less those that it does not take."""
        unused = {name for other in METHODS.values() for name in other.options} - set(METHODS[method].options)
        return Options(
            **{name: v for name, v in self.given().items() if name not in {*unused, "method"}}, method=method
        )

    def _check_ranges(self) -> None:
        given = self.given()
        for name, choices in CHOICES.items():
            if name in given and given[name] not in choices:
                raise OptionError(f"{flag(name)} must be one of {', '.join(map(str, choices))}, not {given[name]!r}.")
        for name, valid, wanted in (
            ("beta", lambda v: 0 < v < 1, "a share between 0 and 1, such as 0.1"),
            ("alpha", lambda v: 0 < v < 1, "a share between 0 and 1, such as 0.05"),
            ("lambda_", lambda v: 0 <= v < math.inf, "0 or more"),
            ("min_effect", lambda v: 0 < v <= MAX_MIN_EFFECT, f"above 0 and at most {MAX_MIN_EFFECT}"),
            ("margin", lambda v: 0 <= v <= MAX_MARGIN, f"from 0 to {MAX_MARGIN} mm"),
            ("dof", lambda v: 0 < v < math.inf, "above 0"),
            ("contrast", lambda v: v >= 1 and v % 1 == 0, "a whole number from 1, as in the file names"),
            ("threads", lambda v: v >= 1 and v % 1 == 0, "a whole number from 1"),
        ):
            if name not in ("beta", "dof") and not isinstance(given.get(name, 0), Real):
                raise OptionError(f"{flag(name)} must be one number, not {given[name]!r}.")
            for value in _numbers(name, given.get(name)):
                if not valid(value):
                    raise OptionError(f"{flag(name)} must be {wanted}, not {value:g}.")

    def _check_combinations(self) -> None:
        method = METHODS[self.method]
        for name in self.given():
            users = [key for key, other in METHODS.items() if name in other.options]
            if users and name not in method.options:
                raise OptionError(
                    f"{flag(name)} does not apply to --method {self.method}, whose level is {flag(method.level)}. "
                    f"It applies to {', '.join(users)}."
                )
        if self.dof and len(self.dof) not in {"z": (), "t": (1,), "F": (2,), None: (1, 2)}[self.stat]:
            raise OptionError("--dof takes one number for t, two for F (as in --dof 2,98), and none for z.")
        if (self.left is None) != (self.right is None):
            raise OptionError("--left and --right go together: give both regions, or neither.")


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    """None, a number or several numbers, as a tuple."""
    if given is None:
        return ()
    values = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(value, Real) for value in values):
        raise OptionError(f"{flag(name)} must be a number, not {given!r}.")
    return tuple(float(value) for value in values)
