"""The files of a run: their names, where they go, and the sidecar that lists them."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from smdr_cli.images import names
from smdr_cli.images.load import Image
from smdr_cli.images.write import encode
from smdr_cli.output.destination import Destination
from smdr_cli.output.tables import to_json

# All that a run can put after its prefix. `--force` removes what matches, and a batch's search passes over it.
MAP_NAMES = ("selection", "layers", "posterior", "prior", "betamap", "thresh")
CLUSTERS = "_clusters.tsv"
REPORT = "report.html"
THUMBNAIL = "thumbnail.png"
SIDECAR = ".json"
MAP_ENDING = rf"_(beta-[\d.e-]+_selection|{'|'.join(MAP_NAMES)})\.(nii|hdr|img)(\.gz)?"
ENDINGS = rf"{MAP_ENDING}|_clusters\.tsv|_{REPORT}|_{THUMBNAIL}|\.json"


@dataclass(frozen=True)
class Contents:
    """A run's files before they are written."""

    files: dict[str, bytes]  # by what follows the prefix
    summary: dict[str, Any]

    def sidecar(self, prefix_name: str) -> dict[str, Any]:
        """Return the summary, with the names and the hashes of the files."""
        hashes = {prefix_name + ending: hashlib.sha256(content).hexdigest() for ending, content in self.files.items()}
        return self.summary | {"outputs": [*hashes, prefix_name + SIDECAR], "output_sha256": hashes}


def encode_images(images: Iterable[tuple[str, Any]], file_type: str, threads: int) -> dict[str, bytes]:
    """Compress named images side by side, and return their files by ending."""

    def encode_one(named: tuple[str, Any]) -> dict[str, bytes]:
        name, image = named
        return {f"_{name}{extension}": content for extension, content in encode(image, file_type).items()}

    files: dict[str, bytes] = {}
    with ThreadPoolExecutor(threads) as pool:
        for encoded in pool.map(encode_one, images):
            files |= encoded
    return files


def write(destination: Destination, contents: Contents) -> dict[str, Any]:
    """Write all the files or none, the sidecar last, and return the sidecar."""
    sidecar = contents.sidecar(destination.prefix.name)
    destination.commit(contents.files | {SIDECAR: to_json(sidecar).encode()})
    return sidecar


def destination(
    images: dict[str, Image], out: str | os.PathLike[str] | None, force: bool, endings: str = ENDINGS
) -> Destination:
    """Find where `--out` says to write: beside the map by default, and inside `out` if that is a folder."""
    image = images["map"]
    usual_name = f"{names.stem(image.name)}_smdr"
    if out is None:
        folder = image.path.parent if image.path else Path()
        prefix = folder / usual_name
    elif os.fspath(out).endswith(("/", os.sep)) or os.path.isdir(out):  # noqa: PTH112 (it never raises)
        prefix = Path(out) / usual_name
    else:
        prefix = Path(out).with_name(names.stem(Path(out).name) or usual_name)
    return Destination(prefix=prefix, endings=endings, force=force, inputs=input_files(images.values()))


def input_files(images: Iterable[Image]) -> tuple[Path, ...]:
    """List the files that must never be overwritten."""
    paths: list[Path] = []
    for image in images:
        paths += image.files
        if loaded_from := image.nib.get_filename():
            paths.append(Path(loaded_from))
    bids_sidecars = [path.with_name(f"{names.stem(path.name)}.json") for path in paths]
    return (*paths, *bids_sidecars)
