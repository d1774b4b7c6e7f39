"""Which volume of a file to analyse, and which statistic it holds."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from smdr_cli.errors import InputError, Log
from smdr_cli.images import afni, feat, names, spm
from smdr_cli.images.load import Image
from smdr_cli.images.statistic import Statistic
from smdr_cli.options import Options

# NIfTI's codes: 1001, "estimate", is left out because FSL has put it on z and t maps.
INTENTS = {3: "t", 4: "F", 5: "z", 2: "other", 6: "other", 22: "p", 23: "p", 24: "p"}
MOST_LISTED = 24  # more unlabelled volumes than this are taken for a time series
_NAME_KINDS = (
    (r"zfstat\d*|ZStatistic_F\d+", "zF"),
    (r"stat-z|zstat\d*|z_?map|z[_-]?scores?|ZStatistic|(?<=_)z$", "z"),
    (r"stat-t|tstat\d*|t_?map|[srw]*spmT|TStatistic|(?<=_)t$", "t"),
    (r"stat-F|fstat\d*|[srw]*spmF|FStatistic", "F"),
    (r"stat-(effect|variance)|(var)?cope\d*|^pe\d+|^(con|beta)_\d+|effect_size", "effect"),
)


def recognise(image: Image, options: Options, log: Log) -> tuple[int, Statistic]:
    """The volume to read, and its statistic: z, t or F, with the degrees of freedom that it needs."""
    volumes = afni.describe_volumes(afni.attributes(image), image.volumes, image.title, log)
    index = _choose_volume(image, volumes, options.volume, log)
    found = _from_file(image, volumes[index], options, log)
    if found.kind == "thresholded" or (found.kind in ("p", "other") and not options.stat):
        held = {"p": "p-values", "other": "a statistic other than z, t or F"}.get(
            found.kind, "an already thresholded map"
        )
        raise InputError(
            f"{image.title} holds {held}, according to {found.source}. Give the unthresholded z, t or F map, "
            "such as FEAT's stats/zstat1 or SPM's spmT_0001."
        )
    if found.kind == "effect":
        log.warn("effect_map", f"{image.title} looks like an effect map, not a statistic, going by {found.source}.")
    statistic = _with_options(found, image, options, log)
    if statistic.kind != "z" and not statistic.dof:
        raise InputError(_missing_dof(image, statistic))
    log.note(f"Statistic: {statistic} ({statistic.source}){'' if statistic.kind == 'z' else ', converted to z'}.")
    return index, statistic


def from_name(name: str) -> Statistic:
    for pattern, kind in _NAME_KINDS:
        if re.search(rf"(?<![a-z])({pattern})(?![a-z])", names.stem(name), re.IGNORECASE):
            return Statistic("z" if kind == "zF" else kind, from_f=kind == "zF", source="the file's name")
    return Statistic()


def from_header(image: Image, log: Log) -> Statistic:
    described = spm.parse_description(image.field("descrip", ""), image.title, log)
    kind = INTENTS.get(image.field("intent_code"))
    dof = (image.field("intent_p1"), image.field("intent_p2"))[: afni.DOF_COUNTS.get(kind or "", 0)]
    declared = Statistic(kind, dof if all(0 < n < math.inf for n in dof) else (), source="the header")
    return described if described.kind and (described.dof or not declared.dof) else declared


def _from_file(image: Image, volume: Statistic, options: Options, log: Log) -> Statistic:
    header, named = volume if volume.kind else from_header(image, log), from_name(image.name)
    if header.is_statistic and named.is_statistic and header.kind != named.kind and not options.stat:
        log.warn(
            "statistic_conflict",
            f"{image.title} is named like a {named.kind} map, but was read as {header.kind}, as {header.source} says.",
        )
    found = header if header.kind else named
    found = replace(found, from_f=named.from_f, label=volume.label or found.label)
    if image.path:
        found = replace(found, label=found.label or feat.contrast_name(image.path))
        if found.kind == named.kind != "z" and not found.dof and (dof := feat.degrees_of_freedom(image.path)):
            found = replace(found, dof=dof, source="FEAT's stats/dof")
    return found


def _with_options(found: Statistic, image: Image, options: Options, log: Log) -> Statistic:
    kind = options.stat or (found.kind if found.is_statistic else ("z", "t", "F")[len(options.dof)])
    if options.dof and len(options.dof) != afni.DOF_COUNTS.get(kind or "", 0):
        raise InputError(
            f"{image.title} holds {found}, according to {found.source}, and --dof does not fit that. "
            "Drop --dof, or add --stat t (one number) or --stat F (two)."
        )
    given = " and ".join(flag for flag, value in (("--stat", options.stat), ("--dof", options.dof)) if value)
    source = given or (found.source if found.is_statistic else "")
    return replace(
        found,
        kind=kind,
        dof=options.dof or (found.dof if kind == found.kind else ()),
        from_f=found.from_f and kind == "z",
        source=f"from {source}" if source else "assumed, as the file does not say; see --stat",
    )


def _missing_dof(image: Image, statistic: Statistic) -> str:
    example = "--dof N" if statistic.kind == "t" else "--dof N,M"
    advice = f"Give them with {example}, or give the z map"
    if image.path and feat.folder_of(image.path):
        advice += f", z{names.stem(image.name).removeprefix('t')} in the same folder"
    return f"{image.title} holds {statistic.kind} values whose degrees of freedom are unknown. {advice}."


def _choose_volume(image: Image, volumes: list[Statistic], wanted: int | str | None, log: Log) -> int:
    statistics = [index for index, volume in enumerate(volumes) if volume.is_statistic]
    if wanted is not None:
        matches = [index for index, volume in enumerate(volumes) if str(wanted) == str(index)]
        matches = matches or [index for index, volume in enumerate(volumes) if wanted == volume.label]
        if len(matches) != 1:
            trouble = "several volumes named" if matches else "no volume"
            raise InputError(f"{image.title} has {trouble} {wanted!r}. Give --volume one of:\n{_listing(volumes)}")
        index = matches[0]
    elif len(volumes) == 1:
        return 0
    elif len(statistics) == 1:
        index = statistics[0]
    elif len(volumes) > MOST_LISTED and not statistics:
        raise InputError(
            f"{image.title} has {len(volumes)} volumes and looks like a time series. Give the z or t map from its "
            "analysis, such as FEAT's stats/zstat1; if the volumes are statistic maps, choose one with --volume."
        )
    else:
        series = "" if statistics else " If it is a time series, give the z or t map from its analysis instead."
        raise InputError(
            f"{image.title} has {len(volumes)} volumes.{series} Choose one with --volume:\n{_listing(volumes)}"
        )
    name = f" ({volumes[index].label})" if volumes[index].label else ""
    log.note(f"Volume {index}{name} was used" + (": it is the file's only statistic." if wanted is None else "."))
    return index


def _listing(volumes: list[Statistic]) -> str:
    if len(volumes) > MOST_LISTED and not any(volume.label or volume.kind for volume in volumes):
        return f"  0 to {len(volumes) - 1}"
    return "\n".join(f"  {i}  {v.label}  {f'({v})' if v.kind else ''}".rstrip() for i, v in enumerate(volumes))
