"""Images that nilearn ships. They are looked for by path first, since importing nilearn takes seconds."""

from __future__ import annotations

from importlib import import_module, util
from pathlib import Path


def motor_map() -> Path:
    """A group z map of left against right button presses, in MNI space."""
    return _find("image_10426.nii.gz") or Path(import_module("nilearn.datasets").load_sample_motor_activation_image())


def mni_template() -> Path:
    name = "mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
    return _find(name) or Path(import_module("nilearn.datasets").MNI152_FILE_PATH)


def _find(name: str) -> Path | None:
    spec = util.find_spec("nilearn")
    path = Path(spec.origin).parent / "datasets" / "data" / name if spec and spec.origin else None
    return path if path and path.exists() else None
