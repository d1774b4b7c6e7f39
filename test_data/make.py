"""Small synthetic maps, and the ways in which FSL, SPM and AFNI store them.

`python test_data/make.py` rewrites the files beside it. The tests call the functions to make the rest.
"""

from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage, stats

SHAPE = (26, 30, 22)
AFFINE = np.array([[4.0, 0, 0, -50], [0, 4, 0, -60], [0, 0, 4, -40], [0, 0, 0, 1]])
FOCUS = (-26.0, 12.0, 8.0)  # on the left


def ball(centre, radius, shape=SHAPE, affine=AFFINE):
    points = nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    return np.linalg.norm((points - centre) / radius, axis=-1) <= 1


def brain():
    return ball((0, -2, 2), (49, 57, 41))


def noise(seed=0, sd=0.6):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), sd, mode="wrap")
    return smooth / smooth.std()


def phantom(seed=0, height=5.0):
    """A z map with one focus."""
    return ((noise(seed) + height * ball(FOCUS, 13)) * brain()).astype(np.float32)


def as_t(z, dof):
    return (np.sign(z) * stats.t.isf(stats.norm.sf(np.abs(z.astype(float))), dof)).astype(np.float32)


def as_f(z, dof):
    return np.where(z != 0, stats.f.isf(stats.norm.sf(np.minimum(z, 7).astype(float)), *dof), 0).astype(np.float32)


def image(data, affine=AFFINE, kind=nib.Nifti1Image, **fields):
    made = kind(data.astype(np.uint8) if data.dtype == bool else data, affine)
    for name, value in fields.items():
        made.header[name] = value
    return made


def save(path, data, affine=AFFINE, kind=nib.Nifti1Image, **fields):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    image(data, affine, kind, **fields).to_filename(path)
    return Path(path)


def lesion(centre=(-26, -14, 8), radius=7):
    """On a 1 mm grid of its own, stored right to left."""
    affine = np.array([[-1.0, 0, 0, 50], [0, 1, 0, -60], [0, 0, 1, -40], [0, 0, 0, 1]])
    return image(ball(centre, radius, (101, 117, 85), affine), affine)


def feat_folder(folder, contrasts=("words",), seed=0, dof=40):
    mask = ndimage.binary_dilation(brain())  # FEAT's masks hold voxels without data
    save(folder / "mask.nii.gz", mask.astype(np.float32))
    save(folder / "example_func.nii.gz", (800 + 50 * noise(99)).astype(np.float32) * mask)
    for number in range(1, len(contrasts) + 1):
        z = phantom(seed + number - 1)
        save(folder / f"stats/zstat{number}.nii.gz", z, intent_code=5)
        save(folder / f"stats/tstat{number}.nii.gz", as_t(z, dof), intent_code=3)
        save(folder / f"thresh_zstat{number}.nii.gz", z * (z > 3.1), intent_code=5)
    (folder / "stats/dof").write_text(f"{dof}  \n")
    (folder / "design.con").write_text("".join(f"/ContrastName{n}\t{name} \n" for n, name in enumerate(contrasts, 1)))
    return folder


def spm_folder(folder, contrasts=("words",), dof=40.5):
    save(folder / "mask.nii", brain())
    for number, name in enumerate(contrasts, 1):
        z = phantom(number - 1)
        save(folder / f"spmT_{number:04}.nii", as_t(z, dof), descrip=f"SPM{{T_[{dof}]}} - contrast {number}: {name}")
        save(folder / f"con_{number:04}.nii", np.where(brain(), z, np.nan), descrip=f"Contrast {number}: {name}")
    return folder


def afni_nifti(path, volumes, five_d=False, **attributes):
    """A bucket with AFNI's XML extension, its strings split into quoted pieces."""
    data = np.stack(volumes, axis=-1)
    made, elements = image(data[:, :, :, None] if five_d else data), ""
    for name, text in attributes.items():
        body = text if name == "BRICK_STATAUX" else "\n ".join(f'"{text[i : i + 9]}"' for i in range(0, len(text), 9))
        elements += f'<AFNI_atr\n  ni_type="String"\n  atr_name="{name}" >\n {body}\n</AFNI_atr>\n'
    xml = f"<?xml version='1.0' ?>\n<AFNI_attributes ni_form=\"ni_group\" >\n{elements}</AFNI_attributes>"
    made.header.extensions.append(nib.nifti1.Nifti1Extension(4, xml.encode()))
    made.to_filename(path)
    return path


def afni_pair(head, volumes, **attributes):
    """A HEAD and its BRIK."""
    attributes |= {
        "BYTEORDER_STRING": "LSB_FIRST",
        "TEMPLATE_SPACE": "ORIG",
        "DATASET_RANK": [3, len(volumes)],
        "DATASET_DIMENSIONS": list(SHAPE),
        "BRICK_TYPES": [3] * len(volumes),
        "DELTA": [-4.0, -4.0, 4.0],
        "IJK_TO_DICOM_REAL": (AFFINE[:3] * [[-1], [-1], [1]]).ravel().tolist(),
    }
    text = ""
    for name, value in attributes.items():
        kind = "string" if isinstance(value, str) else "float" if isinstance(value[0], float) else "integer"
        body = f"'{value}~" if kind == "string" else " ".join(map(str, value))
        text += f"\ntype = {kind}-attribute\nname = {name}\ncount = {len(value) + (kind == 'string')}\n{body}\n"
    head.write_text(text)
    head.with_suffix(".BRIK").write_bytes(np.stack(volumes, axis=-1).astype("<f4").tobytes("F"))
    return head


def write_examples(folder):
    save(folder / "zmap.nii.gz", phantom(), intent_code=5)
    lesion().to_filename(folder / "lesion.nii.gz")


if __name__ == "__main__":
    write_examples(Path(__file__).parent)
