"""The files of a run: their names and their contents."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smdr_cli.errors import Notice
from smdr_cli.images import names
from smdr_cli.images.load import Image
from smdr_cli.images.write import encode
from smdr_cli.options import usable_cores
from smdr_cli.workflow import clusters
from smdr_cli.workflow.destination import Destination
from smdr_cli.workflow.sidecar import to_json
from smdr_cli.workflow.tables import to_tsv

if TYPE_CHECKING:
    from smdr_cli.workflow.result import Result

Drawing = Callable[["Result"], str | bytes]
MAPS: dict[str, Callable[[Result], np.ndarray | None]] = {
    "selection": lambda result: result.selected.astype(np.uint8),
    "layers": lambda result: result.layers,
    "posterior": lambda result: result.fit.posterior,
    "prior": lambda result: result.fit.prior,
    "betamap": lambda result: result.fit.betamap,
    "thresh": lambda result: np.where(result.selected, result.scan.z, 0),
}
REPORT, THUMBNAIL = "report.html", "thumbnail.png"
MAP_ENDING = rf"_(beta-[\d.e-]+_selection|{'|'.join(MAPS)})\.(nii|hdr|img)(\.gz)?"
ENDINGS = rf"{MAP_ENDING}|_clusters\.tsv|_{REPORT}|_{THUMBNAIL}|\.json"


def destination(
    images: dict[str, Image], out: str | os.PathLike[str] | None, force: bool, endings: str = ENDINGS
) -> Destination:
    """Where `--out` says to write: beside the map by default, and inside it if it is a folder."""
    image = images["map"]
    name = f"{names.stem(image.name)}_smdr"
    if out is None:
        prefix = (image.path.parent if image.path else Path()) / name
    elif os.fspath(out).endswith(("/", os.sep)) or os.path.isdir(out):  # noqa: PTH112 (it never raises)
        prefix = Path(out) / name
    else:
        prefix = Path(out).with_name(names.stem(Path(out).name) or name)
    files = [path for image in images.values() for path in image.files]
    files += [Path(given) for image in images.values() if (given := image.nib.get_filename())]
    # A BIDS map's own JSON is an input too.
    files += [path.with_name(f"{names.stem(path.name)}.json") for path in files]
    return Destination(prefix, endings, force, tuple(files))


def save(result: Result, to: Destination, file_type: str, drawings: Mapping[str, Drawing]) -> dict[str, Any]:
    summary = dict(result.summary)

    def encoded(named: tuple[str, np.ndarray]) -> dict[str, bytes]:
        image = result.image(*named, file_type)
        return {f"_{named[0]}{extension}": content for extension, content in encode(image, file_type).items()}

    with ThreadPoolExecutor(int(result.options.threads or usable_cores())) as pool:
        files = {ending: data for group in pool.map(encoded, _maps(result)) for ending, data in group.items()}
    files["_clusters.tsv"] = to_tsv(clusters.columns(result), result.clusters)
    for suffix, draw in drawings.items():
        try:
            drawn = draw(result)
            files[f"_{suffix}"] = drawn if isinstance(drawn, bytes) else drawn.encode("utf-8", "replace")
        except Exception as error:  # no picture is worth losing the maps for
            notice = Notice.of("report_failed", f"The {suffix} could not be drawn ({type(error).__name__}).")
            summary["warnings"] = [*summary["warnings"], asdict(notice)]
    summary["outputs"] = [to.prefix.name + ending for ending in (*files, ".json")]
    summary["output_sha256"] = {to.prefix.name + end: hashlib.sha256(data).hexdigest() for end, data in files.items()}
    to.commit(files | {".json": to_json(summary).encode()})
    return summary


def _maps(result: Result) -> Iterator[tuple[str, np.ndarray]]:
    for name, get in MAPS.items():
        if (values := get(result)) is not None:
            yield name, values
    for beta in result.options.levels[1:]:
        yield f"beta-{beta}_selection", result.fit.select(beta).astype(np.uint8)
