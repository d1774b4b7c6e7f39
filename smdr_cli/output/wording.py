"""A result in plain words, for the terminal and the pages alike. Each function takes a sidecar."""

from __future__ import annotations

from typing import Any

Summary = dict[str, Any]
DISCLAIMER = "smdr is research software, not a certified medical device."
BILATERAL = 0.2  # the usual limit of the laterality index
LEAST_FOR_LATERALITY_MM3 = 500  # one speck would give an index of ±1
TAILS = {"positive": "Activation", "negative": "Deactivation", "both": "Activation or deactivation"}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def millilitres(volume_mm3: float) -> str:
    if 0 < volume_mm3 < 5:
        return f"{volume_mm3:.2g} mm³"
    digits = 2 if 0 < volume_mm3 < 1000 else 1
    return f"{volume_mm3 / 1000:,.{digits}f} mL"


def percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def level(summary: Summary) -> str:
    return f"beta {summary['beta']:g}" if summary["beta"] else f"alpha {summary['alpha']:g}"


def finding(summary: Summary) -> str:
    layers = summary["layers"]
    if not summary["n_selected"]:
        possible = f" Some is possible in {millilitres(layers['possible_mm3'])}." if layers["possible_mm3"] else ""
        return f"No activation was found.{possible}"
    share = summary["n_selected"] / summary["n_voxels"]
    of_brain = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
    core = f"Its core is {millilitres(layers['core_mm3'])}." if layers["core_mm3"] else "It has no core."
    return (
        f"{TAILS[summary['tail']]} was found in {counted(summary['n_clusters'], 'cluster')}, covering "
        f"{millilitres(summary['volume_mm3'])} ({of_brain} of the analysed brain). {core}"
    )


def promise(summary: Summary) -> str:
    """Say what the level means."""
    if summary["alpha"]:
        return f"This method limits false marks to {summary['alpha'] * 100:g}%, and does not limit what is missed."
    beta = summary["beta"]
    return (
        f"Beta {beta:g} means that smdr aims to mark at least {100 - beta * 100:g}% of the active tissue, "
        f"and to miss at most {beta * 100:g}%."
    )


def errors(summary: Summary) -> str:
    """Give this map's own estimates of its errors."""
    missed = summary["bmdr"]
    false = summary["expected_fdr"]
    if not summary["n_selected"] or summary["method"] not in ("smdr", "smdr-paper"):
        return ""
    estimates = f"In this scan an estimated {percent(missed)} is missed, and {percent(false)} of the marks are false."
    if not summary["min_effect"]:
        return estimates
    effect = summary["min_effect"]
    return (
        f"{estimates} Tissue counts as active when its response is at least {effect:g} times the noise, "
        "and a mark as false when the response is less than half of that."
    )


def lesion(summary: Summary) -> str:
    """Say how near each layer comes to the lesion, the nearest first."""
    found = summary.get("lesion")
    if not found:
        return ""
    possible, selection, core = (nearness(found, layer) for layer in ("possible_", "", "core_"))
    sentences = []
    if possible and possible != selection and not found["overlap_mm3"]:
        sentences.append(f"Possible activation {possible}.")
    if selection:
        sentences.append(f"The selection {selection}.")
    if core:
        sentences.append(f"Its core {core}.")
    return " ".join(sentences)


def nearness(found: Summary, layer: str) -> str:
    """Say how one layer lies to the lesion. `layer` is what its keys begin with."""
    if overlap := found[f"{layer}overlap_mm3"]:
        return f"overlaps the lesion by {millilitres(overlap)}"
    distance = found[f"{layer}distance_mm"]
    return "" if distance is None else f"comes within {distance:.1f} mm of the lesion"


def distance(found: Summary, layer: str) -> str:
    """Give one layer's distance to the lesion, for a cell of a table."""
    if found.get(f"{layer}overlap_mm3"):
        return "overlaps"
    mm = found.get(f"{layer}distance_mm")
    return "–" if mm is None else f"{mm:.1f} mm"


def margin(summary: Summary) -> str:
    found = summary.get("lesion")
    if not found:
        return ""
    zone = f"the lesion ({millilitres(found['volume_mm3'])}) and its {found['margin_mm']:g} mm margin"
    if found["missed_mm3"] is None or summary["method"] not in ("smdr", "smdr-paper"):
        text = f"This method gives {zone} no special care."
    else:
        missed = f"an estimated {millilitres(found['missed_mm3'])} of active tissue is unmarked"
        if found["local_control"] and found["local_bmdr"] is not None:
            text = f"Within {zone}, {missed}, which is {percent(found['local_bmdr'])} of the activation there."
        elif found["n_selected_in_margin"]:
            text = f"Within {zone}, beside the edge of the selection, {missed}."
        else:
            text = f"Within {zone} there is too little evidence to select, and {missed}. That does not make it safe."
    if found["no_data_share"] >= 0.005:
        text += f" The map has no data in {found['no_data_share']:.0%} of that zone."
    return text


def dominance(index: float | None, volume_mm3: float | None = None) -> str:
    """Give a laterality index with its side. `volume_mm3` is the selected volume that it rests on."""
    if index is None:
        return "–"
    if volume_mm3 is not None and volume_mm3 < LEAST_FOR_LATERALITY_MM3:
        return "too little to tell"
    side = "left" if index > 0 else "right"
    return f"{index:+.2f} ({'bilateral' if abs(index) <= BILATERAL else side})"


def laterality(summary: Summary) -> str:
    found = summary["laterality"]
    if "reason" in found:
        return f"There is no laterality index: {found['reason']}."
    if found["index"] is None:
        return "There is no laterality index: nothing is selected on either side."
    if found["volume_mm3"] < LEAST_FOR_LATERALITY_MM3:
        return f"No side is named, because only {millilitres(found['volume_mm3'])} is selected on the two sides."
    sentences = [f"The laterality index is {dominance(found['index'])}, where +1 is all left and -1 all right."]
    regions = language_regions(found)
    for name, region in regions.items():
        volume = millilitres(region["volume_mm3"])
        sentences.append(f"In the {name} language regions it is {dominance(region['index'])}, from {volume}.")
    if any(region["approximate"] for region in regions.values()):
        sentences.append("Those regions are only approximate, since no atlas names them.")
    return " ".join(sentences)


def language_regions(found: Summary) -> dict[str, Summary]:
    """Return the language regions that have a laterality index, by name."""
    return {name: found[name] for name in ("frontal", "temporal") if found.get(name, {}).get("index") is not None}


def agreement(found: Summary) -> str:
    if found["dice"] is None:
        return "no run shows activation by itself"
    return f"the runs overlap by {found['dice']:.0%} (Dice), where chance gives {found['chance_dice']:.0%}"


def motion(summary: Summary) -> str:
    found = summary.get("motion")
    if not found:
        return ""
    return (
        f"From one volume to the next the head moved {found['mean_displacement_mm']:.2f} mm on average, and "
        f"{found['max_displacement_mm']:.1f} mm at most. Over the scan it shifted by {found['shift_range_mm']:.1f} mm "
        f"and turned by {found['rotation_range_degrees']:.1f}°."
    )
