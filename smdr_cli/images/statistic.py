"""What a volume holds, as far as one source of information tells."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Statistic:
    kind: str | None = None  # z, t or F; or effect, p, thresholded or other; None when unknown
    dof: tuple[float, ...] = ()
    from_f: bool = False  # a z that was made from an F
    label: str = ""  # the contrast's name
    source: str = ""

    @property
    def is_statistic(self) -> bool:
        return self.kind in ("z", "t", "F")

    @property
    def signed(self) -> bool:
        return self.kind != "F" and not self.from_f

    def __str__(self) -> str:
        if self.dof:
            return f"{self.kind} with {' and '.join(f'{n:g}' for n in self.dof)} degrees of freedom"
        return "z made from F" if self.from_f else self.kind or "unknown"
