"""What can go wrong, and the log of what was noticed on the way."""

from __future__ import annotations

from dataclasses import dataclass, field

from smdr_cli.advice import WARNINGS, gravity


class InputError(ValueError):
    """The input cannot be analysed. The message names the file, the cause and the way out."""


class OptionError(InputError):
    """The options are out of range or contradict each other."""


class MismatchError(InputError):
    """Files that must be of one head, in one place, are not. None of a patient's tasks is then reported."""


class OutputError(InputError):
    """The results cannot be written where they were asked for."""


@dataclass(frozen=True)
class Notice:
    """A warning. Its message gives the cause, then the consequence, then what to do."""

    code: str
    message: str
    rank: str

    @classmethod
    def of(cls, code: str, cause: str) -> Notice:
        advice = WARNINGS[code]
        return cls(code=code, message=f"{cause} {advice.consequence} {advice.action}", rank=advice.rank)


@dataclass
class Log:
    """Collects warnings, and notes on routine facts and on what was assumed."""

    warnings: list[Notice] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, code: str, cause: str) -> None:
        notice = Notice.of(code, cause)
        if notice not in self.warnings:
            self.warnings.append(notice)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def has(self, code: str) -> bool:
        return any(notice.code == code for notice in self.warnings)

    def copy(self) -> Log:
        return Log(warnings=list(self.warnings), notes=list(self.notes))

    def gravest_first(self) -> list[Notice]:
        return sorted(self.warnings, key=lambda notice: gravity(notice.code))
