"""The sidecar: everything about a run, as strict JSON."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from smdr_cli.stats.defaults import MIN_EFFECT
from smdr_cli.version import SCHEMA_VERSION, __version__
from smdr_cli.workflow import measures, provenance
from smdr_cli.workflow.concerns import concerns
from smdr_cli.workflow.laterality import Sides

if TYPE_CHECKING:
    from smdr_cli.workflow.result import Result

DISCLAIMER = "smdr is research software, not a certified medical device."


def summarise(result: Result) -> dict[str, Any]:
    scan, fit, options = result.scan, result.fit, result.options
    levels = [measures.measure(result, level) for level in options.levels]
    first = levels[0]
    summary = {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "command": provenance.command(scan.images, options),
        "status": "ok" if first["n_selected"] else "no_activation",
        "method": options.method,
        "beta": first.get("beta"),
        "alpha": first.get("alpha"),
        "tail": scan.tail,
        "connectivity": int(options.connectivity),
        "lambda": fit.lam,
        "min_effect": (options.min_effect or MIN_EFFECT) if "min_effect" in result.method.options else None,
        "null": asdict(result.null) | {"type": options.null},
        "smoothness_fwhm_mm": None if fit.fwhm is None else np.round(fit.fwhm * scan.grid.spacing, 2).tolist(),
        "statistic": provenance.statistic(scan.statistic),
        "orientation_known": not scan.grid.doubt,
        "space": scan.grid.space,
        "n_voxels": len(scan.z),
        "n_no_data": scan.no_data,
        **{key: first[key] for key in ("n_selected", "volume_mm3", "bmdr", "expected_fdr", "layers")},
        "n_clusters": len(result.clusters),
        "expected_signals": fit.signals,
        "converged": bool(fit.converged),
        "duality_gap": fit.gap,
        "laterality": _laterality(result, first["laterality_index"]),
        "levels": levels,
        "ladder": measures.ladder(result),
        "inputs": provenance.inputs(scan.images),
        "outputs": [],
        "notes": list(scan.log.notes),
        "warnings": [asdict(notice) for notice in concerns(result)],
        "disclaimer": DISCLAIMER,
    }
    if lesion := result.lesion:
        summary["lesion"] = first["lesion"] | {
            "margin_mm": lesion.margin,
            "volume_mm3": round(lesion.volume_mm3, 1),
            "no_data_share": lesion.no_data_share,
            "local_control": result.local_control,
        }
    return _without_paths(summary, {image.title: image.name for image in scan.images.values()})


def to_json(content: Any) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def _laterality(result: Result, index: float | None) -> dict[str, Any]:
    sides, posterior = result.sides, result.fit.posterior
    if not isinstance(sides, Sides):
        return {"index": None, "weighted_index": None, "reason": sides}
    return {
        "index": index,
        "weighted_index": None if posterior is None else sides.index(posterior),
        "left_voxels": int(np.count_nonzero(result.selected & sides.left)),
        "right_voxels": int(np.count_nonzero(result.selected & sides.right)),
        "regions": sides.basis,
    }


def _without_paths(summary: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    """Messages name files by their paths, which can hold a user's name."""
    for title in sorted(names, key=len, reverse=True):
        summary["notes"] = [note.replace(title, names[title]) for note in summary["notes"]]
        for warning in summary["warnings"]:
            warning["message"] = warning["message"].replace(title, names[title])
    return summary
