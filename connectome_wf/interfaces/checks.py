"""The interfaces that gather a scan's checks, and refuse it if its matrix would be wrong."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from connectome_wf.anatomy.cavities import with_cavities
from connectome_wf.anatomy.hidden_grey import with_hidden_grey
from connectome_wf.core.checks import Check, announce
from connectome_wf.core.record import QualityRecord
from connectome_wf.interfaces.base import InputSpec, Interface
from connectome_wf.io.formats.images import read_volume, write_volume
from connectome_wf.io.formats.quality import read_quality
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.formats.tractograms import read_tractogram
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.io.results.derivatives import write_json
from connectome_wf.quality.connectome import check_ends, check_matrix, reachable_nodes
from connectome_wf.quality.images import check_maps
from connectome_wf.quality.lesions import HOLES_CHECK
from connectome_wf.quality.refusal import refuse_failed
from connectome_wf.quality.selection import check_selection
from connectome_wf.quality.tensors import check_cavities, check_fibres_in_hole, check_vibration
from connectome_wf.quality.tracts import check_tracts

_IMAGES = ("b0", "fa", "md", "tissue", "parcellation")
_FOR_CAVITIES = ("tissue", "parcellation", "md")


class _ScreenScanInputs(InputSpec):
    accept = traits.List(traits.Str, usedefault=True, hash_files=False, desc="checks that may fail")
    quality = File(exists=True, desc="JSON that describes the scan, with the Checks made so far")
    checks = traits.List(traits.Dict, hash_files=False, desc="more entries for Checks")
    atlas_checks = traits.List(traits.Dict, hash_files=False, desc="and those from PlaceAtlases")
    b0 = File(exists=True, desc="mean b=0 image")
    fa = File(exists=True, desc="fractional anisotropy")
    md = File(exists=True, desc="mean diffusivity")
    tensor = File(exists=True, desc="from FitTensor")
    noise = traits.Float(desc="the noise's standard deviation")
    tissue = File(exists=True, desc="tissue classes in the DWI's world frame")
    parcellation = File(exists=True, desc="aparc+aseg in the DWI's world frame")


class _ScreenScanOutputs(TraitedSpec):
    tissue = File(exists=True, desc="the input, with the cavities that the scan shows")


class ScreenScan(Interface):
    """Refuse a scan before it is tracked, if a check of its images or its anatomy fails.

    It hands on the tissue classes, in which the places that hold only fluid are closed.
    """

    input_spec = _ScreenScanInputs
    output_spec = _ScreenScanOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        given = self.inputs.get_traitsfree()
        refuse_failed([*earlier_quality(given).checks, *judge(given)], self.inputs.accept)
        if not given.keys() >= set(_FOR_CAVITIES):
            return {"tissue": self.inputs.tissue}
        classes, labels, md = (read_volume(given[name]) for name in _FOR_CAVITIES)
        tissue = with_cavities(classes, labels, md, min(earlier_quality(given).shells or [0]))
        if "fa" in given:
            tissue = with_hidden_grey(tissue, labels, read_volume(given["fa"]), md)
        return {"tissue": write_volume(folder / "tissue.nii", tissue)}


class _CheckScanInputs(_ScreenScanInputs):
    summary = File(exists=True, desc="JSON from the selection")
    tractogram = File(exists=True, desc="the selected fascicles")
    parcellations = InputMultiObject(File(exists=True), desc="a label image per atlas")
    node_indices = InputMultiObject(File(exists=True), desc="a node table per atlas")
    end_labels = File(exists=True, desc=".npy from BuildConnectomes")


class _CheckScanOutputs(TraitedSpec):
    quality = File(exists=True, desc="the input's content, with every check under Checks")


class CheckScan(Interface):
    """Make each check whose inputs are given. The matrix that is judged is the first atlas's.

    It raises a ``BadDataError`` if any check has failed that is not named in ``accept``.
    """

    input_spec = _CheckScanInputs
    output_spec = _CheckScanOutputs

    def estimate_memory_gb(self) -> float:
        size = Path(self.inputs.tractogram).stat().st_size if self.inputs.tractogram else 0
        return 0.05 + 1.1 * size / 2**30

    def compute(self, folder: Path) -> dict[str, Any]:
        given = self.inputs.get_traitsfree()
        quality = earlier_quality(given)
        own = quality.add(judge(given))
        quality.accepted_checks = refuse_failed(quality.checks, self.inputs.accept)
        announce(own)
        write_json(folder / "quality.json", quality.as_json())
        return {"quality": folder / "quality.json"}


def earlier_quality(given: Mapping[str, Any]) -> QualityRecord:
    """Gather the record that these inputs of ``CheckScan`` bring along, with their ``checks``."""
    quality = read_quality(given.get("quality"))
    quality.add(map(Check.from_json, [*given.get("checks", []), *given.get("atlas_checks", [])]))
    return quality


def judge(given: Mapping[str, Any]) -> Iterator[Check]:
    """Make the checks that these inputs of ``CheckScan`` allow, in the order of the stages."""

    def has(*names: str) -> bool:
        return given.keys() >= set(names)

    quality = earlier_quality(given)
    images = {name: read_volume(given[name]) for name in _IMAGES if name in given}
    if has("b0", "fa", "md", "tissue", "noise"):
        shells, steps = quality.shells, quality.preprocessing
        protocol = (min(shells), quality.volumes - quality.baselines) if shells else None
        maps = images["b0"], images["fa"], images["md"], images["tissue"]
        yield from check_maps(*maps, given["noise"], steps, protocol)
    if has("tensor", "fa", "parcellation"):
        yield from check_vibration(read_volume(given["tensor"]), images["parcellation"])
        if any(each.name == HOLES_CHECK and each.warned for each in quality.checks):
            yield from check_fibres_in_hole(images["fa"], images["parcellation"])
    if has("tissue"):
        yield from check_cavities(images["tissue"])
    if has("summary"):
        yield from check_selection(read_json(given["summary"]))
    if has("tractogram", "parcellation", "b0"):
        tractogram = read_tractogram(given["tractogram"])
        if "tract" in tractogram.names:
            codes, names = tractogram.data["tract"], tractogram.names["tract"]
            yield from check_tracts(codes, names, images["parcellation"], images["b0"])
    if has("end_labels"):
        yield check_ends(np.load(given["end_labels"], mmap_mode="r")[0])
    if has("node_indices", "parcellations", "tissue", "b0"):
        connectome = read_connectome(given["node_indices"][0])
        labels = read_volume(given["parcellations"][0])
        reachable = reachable_nodes(connectome.nodes.ids, labels, images["tissue"], images["b0"])
        yield from check_matrix(connectome, reachable)
