"""Filling in what an older HEAD file leaves out, as AFNI itself does."""

from __future__ import annotations

import io

import numpy as np
from nibabel import brikhead

VIEWS = {0: "ORIG", 1: "ORIG", 2: "TLRC"}  # by the first number of SCENE_DATA


def completed(text: str) -> str:
    """Add the attributes that nibabel needs to a HEAD file's text, if it lacks them."""
    attributes = brikhead.parse_AFNI_header(io.StringIO(text))
    text = text.rstrip() + "\n"
    if "IJK_TO_DICOM_REAL" not in attributes:
        matrix = np.zeros((3, 4))
        for axis, orientation in enumerate(attributes["ORIENT_SPECIFIC"]):
            world_axis = orientation // 2  # the two directions of x are 0 and 1, those of y 2 and 3, and of z 4 and 5
            matrix[world_axis, axis] = attributes["DELTA"][axis]
            matrix[world_axis, 3] = attributes["ORIGIN"][axis]
        numbers = " ".join(repr(float(number)) for number in matrix.ravel())
        text += f"\ntype = float-attribute\nname = IJK_TO_DICOM_REAL\ncount = 12\n{numbers}\n"
    if "TEMPLATE_SPACE" not in attributes:
        view = VIEWS.get(np.atleast_1d(attributes.get("SCENE_DATA", 0))[0], "ORIG")
        text += f"\ntype = string-attribute\nname = TEMPLATE_SPACE\ncount = 5\n'{view}~\n"
    return text
