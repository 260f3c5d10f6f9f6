"""Measure the corrections against a known motion and a known distortion, and on two real scans."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from benchmarks.common import hardware, parser_for, print_table
from benchmarks.phantoms.distortion import distorted, known_shift
from benchmarks.phantoms.motion import rescanned
from connectome_wf.core import Volume
from connectome_wf.diffusion import (
    MeasuredShift,
    ReverseB0,
    UndistortedAnatomy,
    fit_tensor,
    preprocess,
    tensor_maps,
)
from connectome_wf.diffusion.distortion.measured import signal_mask, unwrapped
from connectome_wf.diffusion.distortion.shifts import correlation
from connectome_wf.diffusion.motion import mean_distances
from connectome_wf.diffusion.motion_estimation import estimate_motion
from connectome_wf.diffusion.preparation import prepare_dwi
from connectome_wf.io import read_scan, read_volume
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.settings.inputs import STEPS_OF_ALL

HEADS = {
    "still": {"shift_mm": 0, "turn_degrees": 0, "shear": 0},
    "moving": {"shift_mm": 1.5, "turn_degrees": 2, "shear": 0.03},
}
LARGEST_MM, READOUT_S, BETWEEN_ECHOES_S = 10.0, 0.05, 0.00246
AXIS = 1  # of the phase encoding, in all these scans


def rms(values):
    return f"{np.sqrt(np.mean(values**2)):.2f}"


def anatomy_of(bids):
    mri = bids / "derivatives/freesurfer/sub-01/mri"
    return UndistortedAnatomy(read_volume(mri / "brain.mgz"), read_volume(mri / "aparc+aseg.mgz"))


def motion_rows(_):
    design = PRESETS["demo"]
    noise_free = make_phantom(replace(design, snr=1e6))
    for head, moves in HEADS.items():
        phantom, truth = rescanned(noise_free, snr=design.snr, **moves)
        mask, affine = prepare_dwi(phantom.dwi, phantom.gradients).mask, phantom.dwi.affine
        points = np.argwhere(mask)[::20] @ affine[:3, :3].T + affine[:3, 3]
        found = estimate_motion(phantom.dwi, phantom.gradients, mask, phase_axis=AXIS)
        before, after = (
            mean_distances(truth.eddy @ truth.rigid, undone, points).mean()
            for undone in (np.eye(4), found.eddy @ found.rigid)
        )
        yield head, f"{before:.2f}", f"{after:.2f}"


def shift_rows(data):
    bids, random = data / "anatomical-clinical/bids", np.random.default_rng(0)
    dwi, gradients = read_scan(bids / "sub-01/dwi/sub-01_dwi.nii.gz")
    survey, anatomy = prepare_dwi(dwi, gradients), anatomy_of(bids)
    b0, mask = survey.b0, survey.mask
    shift = known_shift(Volume(mask, dwi.affine), LARGEST_MM)
    seen = np.stack([distorted(each, shift, AXIS) for each in np.moveaxis(dwi.data, 3, 0)], -1)

    # The reverse image has noise of its own, as large as that between the scan's b=0 volumes.
    noise = np.std(np.diff(dwi.data[..., gradients.is_baseline])[mask]) / np.sqrt(2)
    reverse = distorted(b0, replace(shift, data=-shift.data), AXIS)
    reverse = np.abs(reverse + random.normal(0, noise, b0.shape)).astype(np.float32)

    radians_per_mm = 2 * np.pi * BETWEEN_ECHOES_S / READOUT_S / dwi.voxel_size[AXIS]
    echo = np.sqrt(ndimage.gaussian_filter(b0 * mask, 0.5) / b0[mask].mean())
    echo = echo * np.exp(1j * radians_per_mm * shift.data)
    echo += random.normal(0, 0.04, (*b0.shape, 2)) @ [1, 1j]
    magnitude = replace(shift, data=np.abs(echo).astype(np.float32))
    known = signal_mask(magnitude.data)
    field = unwrapped(np.angle(echo).astype(np.float32), known) / np.float32(radians_per_mm)

    sources = {
        "a reverse series": ReverseB0(replace(shift, data=reverse)),
        "a phase difference": MeasuredShift(replace(shift, data=field), known, magnitude),
        "the T1w": anatomy,
    }
    yield "nothing", rms(shift.data[mask])
    for name, source in sources.items():
        given = {"phase_axis": AXIS, "distortion": source, "anatomy": anatomy}
        found = preprocess(replace(dwi, data=seen), gradients, ["distortion"], **given).shift
        yield name, rms((found.data - shift.data)[mask])


def real_rows(data):
    """The head did not move between the scans, so they are compared without a registration."""
    scans = [read_scan(path) for path in sorted(data.glob("brain/sub-01/dwi/*_dwi.nii.gz"))]
    anatomy = anatomy_of(data / "brain")

    def corrected(sources):
        given = {"phase_axis": AXIS, "anatomy": anatomy}
        pairs = zip(scans, sources, strict=True)
        return [preprocess(*scan, STEPS_OF_ALL, distortion=each, **given) for scan, each in pairs]

    raw = [preprocess(*scan, []) for scan in scans]
    by_pair = corrected(ReverseB0(each.b0_before) for each in raw[::-1])
    rows = {"nothing": raw, "each other": by_pair, "the T1w": corrected([anatomy] * 2)}
    mask = by_pair[0].survey.mask & by_pair[1].survey.mask
    for name, done in rows.items():
        fa = [tensor_maps(fit_tensor(each.dwi.data, each.gradients))["fa"] for each in done]
        images = [each.survey.b0 for each in done], fa
        gaps = [
            (best.shift.data - (each.shift.data if each.shift else 0))[mask]
            for best, each in zip(by_pair, done, strict=True)
        ]
        yield name, *(f"{correlation(*pair, mask):.2f}" for pair in images), rms(np.array(gaps))


TABLES = {
    "motion": (["Head", "Displacement, mm", "After the correction"], motion_rows),
    "shift": (["Corrected from", "Error, mm RMS"], shift_rows),
    "real": (["Corrected from", "r of b=0", "r of FA", "From the pair's shift, mm"], real_rows),
}


def main():
    parser = parser_for("corrections", __doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    args = parser.parse_args()
    print(hardware())
    for table in args.tables:
        header, rows = TABLES[table]
        print_table(header, rows(args.data / "data"))


if __name__ == "__main__":
    main()
