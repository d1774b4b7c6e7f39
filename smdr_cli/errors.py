"""What can go wrong, and what is worth a warning."""

from __future__ import annotations

from dataclasses import dataclass, field


class InputError(ValueError):
    """The input cannot be analysed. The message names the file, the cause and the way out."""


class OptionError(InputError):
    """The options are out of range or contradict each other."""


class OutputError(InputError):
    """The results cannot be written where they were asked for."""


# What to do about each warning, the gravest first. docs/reference.md is generated from this.
ADVICE = {
    "no_activation": "This does NOT mean that the tissue is safe to remove. Check that the patient did the task, "
    "and check the head motion and the contrast; consider repeating the scan.",
    "orientation_unknown": "Do not read a side from these results. Convert the scan from DICOM again, "
    "or confirm the side against a landmark.",
    "sides_swapped": "Check that --left and --right are the right way round: the laterality index depends on it.",
    "repeated_map": "Check the scan list: one patient's map may stand under another's name.",
    "effect_map": "If it is one, the results are meaningless: give the z or t map of the same contrast.",
    "signal_near_lesion": "They are too few or faint to stand out in the whole brain, but may be real. "
    "They are drawn as possible: treat that tissue as possibly active.",
    "small_mask": "The noise was measured within it, so if much of it is active, activation is lost. "
    "Use a whole-brain mask, or --null theoretical.",
    "weak_evidence": "Treat unmarked tissue as unknown, and consider another run of the task.",
    "large_selection": "Look for head motion in step with the task, and check that the mask covers the whole brain. "
    "For a small mask that is mostly active, use --null theoretical.",
    "unusual_null": "Check the head motion, the contrast, and that the statistic and its degrees of freedom are right. "
    "Weaker activation may be hidden.",
    "unusual_lambda": "Small regions may be lost, and beta may not hold. Drop --lambda.",
    "not_converged": "The selection may be off at its edges. Try a smaller --lambda, and report the problem.",
    "lesion_no_data": "Nothing is known about that tissue. Look for signal dropout or a tight mask, "
    "and check that the lesion is in the map's space.",
    "sides_unequal": "The laterality index leans to the side with more data.",
    "mask_excludes_signal": "Check the mask: activation outside it cannot be selected.",
    "mask_not_binary": "Check that this is the right file, or binarise it yourself.",
    "damaged_header": "Check the statistic that the summary names, and set --stat and --dof if it is wrong.",
    "statistic_conflict": "Set --stat and --dof to settle it.",
    "forms_differ": "smdr, FSL, SPM and AFNI use the sform, but ITK-based viewers and some neuronavigation systems "
    "use the qform. Check the overlay in the viewer that will be used.",
    "background_guessed": "Give a brain mask with --mask.",
    "resampled": "Check in a viewer that the two images are registered.",
    "encoding_guessed": "If that is wrong, save the list as CSV UTF-8 or as .xlsx.",
    "anat_misplaced": "Register it to the map, or drop --anat.",
    "report_failed": "The maps are whole: look at them in a viewer.",
}


@dataclass(frozen=True)
class Notice:
    """A warning: what was seen, then what to do."""

    code: str
    message: str

    @classmethod
    def of(cls, code: str, finding: str) -> Notice:
        return cls(code, f"{finding} {ADVICE[code]}")


@dataclass
class Log:
    """Collects warnings, and notes on what was assumed."""

    warnings: list[Notice] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, code: str, finding: str) -> None:
        self.warnings.append(Notice.of(code, finding))

    def note(self, text: str) -> None:
        self.notes.append(text)

    def copy(self) -> Log:
        return Log(warnings=list(self.warnings), notes=list(self.notes))

    def gravest_first(self) -> list[Notice]:
        return sorted(self.warnings, key=lambda notice: list(ADVICE).index(notice.code))
