"""The report's two charts."""

from __future__ import annotations

import io
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from smdr_cli.analysis.result import Result
from smdr_cli.report.slices import data_uri

ORANGE, BLUE, GREY = "#d97400", "#0072b2", "#c3c8d0"
SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "smdr",
    "text.parse_math": False,
}
_MATPLOTLIB = threading.Lock()  # its settings are global


@contextmanager
def figure(width: float, height: float, **settings: Any) -> Iterator[Any]:
    """A figure that owes nothing to the user's matplotlib settings."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it complains of a read-only home, and carries on
    with _MATPLOTLIB:
        import matplotlib.style
        from matplotlib.figure import Figure

        with matplotlib.style.context(["default", SETTINGS]):
            yield Figure((width, height), **settings)


def saved(drawn: Any, kind: str, **settings: Any) -> bytes:
    stream = io.BytesIO()
    drawn.savefig(stream, format=kind, metadata={"Date": None, "Creator": None} if kind == "svg" else {}, **settings)
    return stream.getvalue()


def histogram(result: Result) -> str:
    z, null, fit = result.scan.z, result.null, result.fit
    low, high = max(z.min(), null.mean - 12 * null.sd), min(z.max(), null.mean + 12 * null.sd)
    edges, grid = np.linspace(low, high, 81), np.linspace(low, high, 300)
    x = result.sign * null.standardise(grid)
    per_voxel = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) / null.sd * (edges[1] - edges[0])
    signals = fit.signals or 0
    with figure(5.4, 2.9) as drawn:
        axes = drawn.add_axes((0.12, 0.16, 0.86, 0.7))
        counts = np.histogram(np.clip(z, low, high), edges)[0]
        axes.stairs(counts, edges, fill=True, color=GREY, label="all voxels")
        chosen = np.histogram(np.clip(z[result.selected], low, high), edges)[0]
        axes.stairs(chosen, edges, fill=True, color="#ffc680", label="selected")
        axes.plot(grid, (len(z) - signals) * per_voxel, color=BLUE, label="null")
        if fit.posterior is not None:
            active = np.histogram(np.clip(z, low, high), edges, weights=fit.posterior)[0]
            axes.stairs(active, edges, color=ORANGE, linestyle="--", label="expected active")
        ticks = 10 ** np.arange(int(np.log10(2 * counts.max())) + 1)
        axes.set(xlabel="z", ylabel="voxels", yscale="log", ylim=(0.7, 2 * counts.max()), xlim=(low, high))
        axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
        axes.minorticks_off()
        drawn.legend(loc="upper center", ncols=4)
        return data_uri(saved(drawn, "svg"), "image/svg+xml")


def ladder_curve(rungs: list[dict[str, Any]], beta: float) -> str:
    betas = [rung["beta"] for rung in rungs]
    with figure(5.4, 3.6) as drawn:
        volume, shares = drawn.add_axes((0.12, 0.62, 0.85, 0.35)), drawn.add_axes((0.12, 0.13, 0.85, 0.33))
        volume.plot(betas, [rung["volume_mm3"] / 1000 for rung in rungs], "o-", color="black", markersize=3)
        volume.set(ylabel="volume (mL)", ylim=(0, None))
        for key, colour, style, label in (
            ("adjoining_share", BLUE, "o-", "added voxels that adjoin a region"),
            ("expected_fdr", ORANGE, "s--", "expected FDR"),
        ):
            if any(rung[key] is not None for rung in rungs):
                shares.plot(betas, 100 * np.array([r[key] for r in rungs], float), style, c=colour, ms=3, label=label)
        shares.set(ylabel="%", ylim=(-4, 104), xlabel="beta")
        if shares.lines:
            shares.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2)
        for axes in (volume, shares):
            axes.axvline(beta, color=GREY, zorder=0)
            axes.set(xscale="log", xlim=(max(betas) * 1.1, min(betas) / 1.1))
            ticks = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01]
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.minorticks_off()
        return data_uri(saved(drawn, "svg"), "image/svg+xml")
