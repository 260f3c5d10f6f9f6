"""Interfaces that measure a person's scans together."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.anatomy.destroyed import find_destroyed, shared_anisotropy
from connectome_wf.anatomy.shape import compare_shapes
from connectome_wf.connectome.change import Change
from connectome_wf.core.checks import announce
from connectome_wf.core.volume import Volume
from connectome_wf.interfaces.base import InputSpec, Interface, ResultInputSpec, ThreadedInputSpec
from connectome_wf.io.formats.images import read_header, read_volume, write_volume
from connectome_wf.io.formats.transforms import read_itk_transform
from connectome_wf.io.results.connectomes import read_connectome, write_change
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.work.pool import SUFFIX, open_candidates, pool_facts, write_pool
from connectome_wf.quality.sessions import check_destroyed, check_shape
from connectome_wf.report.change import describe_change
from connectome_wf.report.subject import save_change
from connectome_wf.tracking.candidates import Chunk
from connectome_wf.tracking.integrator import SeedOutcome
from connectome_wf.tracking.seeds import white_fraction


class _AdmitScanInputs(ThreadedInputSpec):
    checks = traits.List(traits.Dict, mandatory=True, hash_files=False, desc="from PlaceAnatomy")
    brain = File(exists=True, mandatory=True, desc="the shared T1w, in any frame")
    tensor = File(exists=True, mandatory=True)
    anatomy = traits.Str(mandatory=True, hash_files=False, desc="the shared anatomy's name")
    t1w = File(exists=True, desc="the session's own T1w, if it has one")


class _AdmitScanOutputs(TraitedSpec):
    checks = traits.List(traits.Dict, desc="with the verdict on the T1w's shape")
    anisotropy = File(exists=True, desc="for FindDestroyedTissue")


class AdmitScan(Interface):
    """Check that a session's T1w has the shared shape, and smooth its anisotropy for the others."""

    input_spec = _AdmitScanInputs
    output_spec = _AdmitScanOutputs

    def estimate_memory_gb(self) -> float:
        images = filter(None, (self.inputs.tensor, self.inputs.t1w))
        return 0.2 + 4 * max(read_header(path).float32_gb for path in images)

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, checks = self.inputs, list(self.inputs.checks)
        if inputs.t1w:
            images = read_volume(inputs.brain), read_volume(inputs.t1w)
            change = compare_shapes(*images, inputs.num_threads)
            checks += announce([check_shape(change, Path(inputs.t1w).name, inputs.anatomy)])
        anisotropy = shared_anisotropy(read_volume(inputs.tensor))
        path = write_volume(folder / "anisotropy.nii.gz", anisotropy)
        return {"checks": checks, "anisotropy": path}


class _FindDestroyedTissueInputs(InputSpec):
    anisotropies = traits.List(
        File(exists=True), mandatory=True, desc="each scan's, from AdmitScan"
    )
    transforms = traits.List(File(exists=True), mandatory=True, desc="from the T1w to each scan")
    position = traits.Int(mandatory=True, desc="this scan's in those lists")
    tissue = File(exists=True, mandatory=True, desc="tissue classes in this scan's frame")
    checks = traits.List(traits.Dict, mandatory=True, hash_files=False, desc="from AdmitScan")


class _FindDestroyedTissueOutputs(TraitedSpec):
    checks = traits.List(traits.Dict, desc="with the verdict on destroyed tissue")
    destroyed = File(exists=True, desc="a mask on the scan's grid, if there is any such tissue")


class FindDestroyedTissue(Interface):
    """Find the white matter that has no fibres in this scan, and has them in another."""

    input_spec = _FindDestroyedTissueInputs
    output_spec = _FindDestroyedTissueOutputs

    def estimate_memory_gb(self) -> float:
        return 0.3 + 20 * read_header(self.inputs.anisotropies[self.inputs.position]).float32_gb

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        own = read_volume(inputs.anisotropies[inputs.position])
        to_own = read_itk_transform(inputs.transforms[inputs.position])

        def in_own_frame(path: str, transform: str) -> Volume:
            image, to_t1w = read_volume(path), np.linalg.inv(read_itk_transform(transform))
            return Volume(image.data, to_own @ to_t1w @ image.affine)

        scans = map(in_own_frame, inputs.anisotropies, inputs.transforms)
        white = white_fraction(read_volume(inputs.tissue), own) > 0.5
        mask = Volume(find_destroyed(own, scans, white), own.affine)
        found = {"checks": [*inputs.checks, *announce([check_destroyed(mask)])]}
        if not mask.data.any():
            return found
        return found | {"destroyed": write_volume(folder / "destroyed.nii.gz", mask)}


class _JoinCandidatesInputs(InputSpec):
    sources = traits.List(traits.Str, mandatory=True, hash_files=False, desc="the scans' names")
    candidates = traits.List(
        traits.List(File(exists=True)), mandatory=True, desc="each scan's .pool files"
    )
    transforms = traits.List(File(exists=True), mandatory=True, desc="from the T1w to each scan")


class _JoinCandidatesOutputs(TraitedSpec):
    candidates = File(exists=True, desc="one .pool, in the T1w's world frame")


class JoinCandidates(Interface):
    """Move several scans' candidates into the T1w's frame, as one pool."""

    input_spec = _JoinCandidatesInputs
    output_spec = _JoinCandidatesOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        pools = [[Path(path) for path in own] for own in self.inputs.candidates]
        facts = [pool_facts(own) for own in pools]
        means = {key: round(float(np.mean([each[key] for each in facts])), 3) for key in facts[0]}
        chunks, sources = self._chunks(pools), list(self.inputs.sources)
        path = write_pool(folder / f"joined{SUFFIX}", chunks, **means, joined_scans=sources)
        return {"candidates": path}

    def _chunks(self, pools: list[list[Path]]) -> Iterator[Chunk]:
        numbers: Counter[str] = Counter()
        for own, transform in zip(pools, self.inputs.transforms, strict=True):
            to_t1w = np.linalg.inv(read_itk_transform(transform))
            # In this order, the pool is the same however its tracking was split into shards.
            for chunk in sorted(open_candidates(own), key=lambda c: (c.algorithm, c.number)):
                outcomes = np.array([chunk.seeds[each.name.lower()] for each in SeedOutcome])
                paths = chunk.moved(to_t1w).load()
                yield Chunk(chunk.algorithm, numbers[chunk.algorithm], paths, outcomes)
                numbers[chunk.algorithm] += 1


class _WriteChangeInputs(ResultInputSpec):
    earlier_source = traits.Str(mandatory=True, hash_files=False, desc="the earlier scan's name")
    node_indices = traits.List(File(exists=True), mandatory=True, desc="the results go beside them")
    earlier = traits.List(File(exists=True), mandatory=True, desc="the earlier scan's node_indices")
    figures = traits.Str(hash_files=False, desc="sub-X/figures in the output, for the report")


class _WriteChangeOutputs(TraitedSpec):
    written = traits.List(File(exists=True), desc="every new matrix and sidecar, and the figures")


class WriteChange(Interface):
    """Write and draw how each edge has changed since an earlier scan."""

    input_spec = _WriteChangeInputs
    output_spec = _WriteChangeOutputs
    _always_run = True  # the matrices that it reads can change while their node tables stay

    def estimate_memory_gb(self) -> float:
        return 0.3

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        writer = ResultWriter(Path(inputs.node_indices[0]).parent, inputs.source, inputs.provenance)
        writer = writer.recording()
        changes = {}
        for atlas, *tables in zip(inputs.atlases, inputs.earlier, inputs.node_indices, strict=True):
            changes[atlas] = Change.between(*map(read_connectome, tables))
            write_change(writer, atlas, changes[atlas], inputs.earlier_source)
        if inputs.figures:
            html = describe_change(inputs.source, inputs.earlier_source, changes)
            writer.written.append(save_change(Path(inputs.figures), inputs.source, html))
        return {"written": writer.written}
