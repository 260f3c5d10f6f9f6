"""A program or script that was written for an earlier release still finds all that it uses."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from public_surface import entries

from connectome_wf.io import read_tractogram

# What was taken away on purpose, each with its upgrade step in CHANGELOG.md.
WITHDRAWN_NAMES = {"interfaces.ChooseStiffness"}
WITHDRAWN_INPUTS = {"interfaces.Track": "stiffness_mm"}


def allows(aspect, then, now):
    if aspect == "order":
        return now[: len(then)] == then
    if aspect == "required":
        return set(now) <= set(then)
    return set(then) <= set(now) if isinstance(then, list) else now == then


@pytest.mark.parametrize("release", ["0.1.0", "43b9ffb"])
def test_every_name_argument_port_and_flag_is_kept(release):
    released = json.loads(Path(__file__).with_name(f"surface-{release}.json").read_text("utf-8"))
    released = {name: entry for name, entry in released.items() if name not in WITHDRAWN_NAMES}
    for name, port in WITHDRAWN_INPUTS.items():
        released[name]["inputs"] = [each for each in released[name]["inputs"] if each != port]
    today = dict(entries())
    assert [name for name in released if name not in today] == []
    broken = [
        (name, aspect, then, today[name].get(aspect))
        for name, entry in released.items()
        for aspect, then in entry.items()
        if not allows(aspect, then, today[name].get(aspect, []))
    ]
    assert broken == []


def keys(value, within=""):
    """Every key of a JSON value, as a path, but for the names of the tracts that were found."""
    if isinstance(value, list):
        return set().union(*(keys(each, within) for each in value))
    if isinstance(value, dict) and within != "/Summary/tracts":
        below = [{f"{within}/{key}"} | keys(each, f"{within}/{key}") for key, each in value.items()]
        return set().union(*below)
    return set()


def layout(path):
    """What a program that reads this file relies on."""
    if path.suffix == ".json":
        return keys(json.loads(path.read_text(encoding="utf-8")))
    if path.name.endswith(".dense.tsv"):
        return {np.loadtxt(path).shape}
    if path.suffix == ".tsv":
        return set(enumerate(path.read_text(encoding="utf-8").splitlines()[0].split("\t")))
    if path.suffix == ".trx":
        return set(read_tractogram(path).data)
    return {nib.load(path).shape} if path.name.endswith(".nii.gz") else set()


@pytest.mark.parametrize("release", ["stored", "stored_43b9ffb"])
def test_every_output_file_key_and_column_is_kept(finished_run, release, request):
    stored = request.getfixturevalue(release)
    released = [stored / "dataset_description.json", *stored.glob("sub-01/dwi/*")]
    today = [finished_run.out_dir / path.relative_to(stored) for path in released]
    assert len(today) > 30 and [path.name for path in today if not path.exists()] == []
    lost = {
        then.name: layout(then) - layout(now) for then, now in zip(released, today, strict=True)
    }
    assert {name: parts for name, parts in lost.items() if parts} == {}
