"""A result in plain words, for the terminal and the report alike."""

from __future__ import annotations

from typing import Any

Summary = dict[str, Any]
DISCLAIMER = "smdr is research software, not a certified medical device."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def millilitres(volume_mm3: float) -> str:
    return f"{volume_mm3 / 1000:,.{1 if volume_mm3 >= 1000 or not volume_mm3 else 2}f} mL"


def level(summary: Summary) -> str:
    return f"beta {summary['beta']:g}" if summary["beta"] else f"alpha {summary['alpha']:g}"


def finding(summary: Summary) -> str:
    if not summary["n_selected"]:
        return "No activation was found."
    share = summary["n_selected"] / summary["n_voxels"]
    kind = {"positive": "Activation", "negative": "Deactivation", "both": "Activation or deactivation"}[summary["tail"]]
    return (
        f"{kind} was found in {counted(summary['n_clusters'], 'cluster')}, covering "
        f"{millilitres(summary['volume_mm3'])} ({counted(summary['n_selected'], 'voxel')}, "
        f"{f'{share:.1%}' if share >= 0.001 else 'under 0.1%'} of the analysed brain)."
    )


def errors(summary: Summary) -> str:
    """What the level means for this map."""
    if not summary["n_selected"]:
        return ""
    if summary["alpha"]:
        return f"This method limits false marks to {summary['alpha'] * 100:g}%, and does not limit what is missed."
    if summary["method"] in ("mdr", "afnc"):
        return f"This method aims to miss at most {summary['beta'] * 100:g}% of the active voxels, and ignores space."
    missed, false = summary["bmdr"], summary["expected_fdr"]
    if summary["method"] == "smdr":
        effect = summary["min_effect"]
        return (
            f"An estimated {missed:.0%} of the tissue with an effect of {effect:g} noise SDs or more is missed. "
            f"About {false:.0%} of the selection is a false mark, with an effect below {effect / 2:g}."
        )
    return f"An estimated {missed:.1%} of the active voxels are missed, and {false:.0%} of the marks may be false."


def lesion(summary: Summary) -> str:
    """Say how near each layer comes to the lesion, the nearest first."""
    found = summary.get("lesion")
    if not found:
        return ""
    sentences = []
    for name, key, inner in (
        ("Possible activation", "possible_", ""),
        ("The selection", "", None),
        ("Its core", "core_", None),
    ):
        distance, overlap = found.get(f"{key}distance_mm"), found.get(f"{key}overlap_mm3")
        is_nearer = inner is None or (distance != found["distance_mm"] and not found["overlap_mm3"])
        if distance is None or not is_nearer:
            continue
        if overlap:
            sentences.append(f"{name} overlaps the lesion by {millilitres(overlap)}.")
        else:
            sentences.append(f"{name} comes within {distance:.1f} mm of the lesion.")
    return " ".join(sentences)


def margin(summary: Summary) -> str:
    found = summary.get("lesion")
    if not found:
        return ""
    zone = f"the lesion ({millilitres(found['volume_mm3'])}) and its {found['margin_mm']:g} mm margin"
    if found["local_control"]:
        text = f"Within {zone}, an estimated {found['local_bmdr']:.1%} of the active voxels are missed."
    elif summary["method"] in ("smdr", "smdr-paper"):
        reached = found["n_selected_in_margin"] > 0
        seen = "only the uncertain edge of the selection" if reached else "too little evidence of activation"
        text = f"Within {zone}, there is {seen}, so beta is not held there. That does not make it safe."
    else:
        text = f"This method gives {zone} no special care."
    return f"{text} {found['no_data_share']:.0%} of that zone has no data."


def laterality(summary: Summary) -> str:
    found = summary["laterality"]
    if "reason" in found:
        return f"No laterality index: {found['reason']}."
    if found["index"] is None:
        return "No laterality index: nothing is selected on either side."
    weighted = (
        "" if found["weighted_index"] is None else f", or {found['weighted_index']:+.2f} weighted by the posterior"
    )
    return f"Laterality index {found['index']:+.2f}{weighted} (+1 is all left, -1 all right)."
