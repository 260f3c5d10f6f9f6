"""Labelling a T1w with the network, for a subject who has no FreeSurfer output."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.anatomy.lesions import filled_in
from connectome_wf.anatomy.meshnet import unpack_layers
from connectome_wf.anatomy.opinions import Networks
from connectome_wf.anatomy.parcellation import parcellate
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.base import Interface, ThreadedInputSpec
from connectome_wf.io.bids.drawn_masks import read_drawn_mask
from connectome_wf.io.bids.freesurfer import MODEL_RECORD, FreeSurferSubject
from connectome_wf.io.data_files import COARSE_MESHNET
from connectome_wf.io.data_folder import obtain
from connectome_wf.io.formats.images import read_header, read_volume
from connectome_wf.io.results.derivatives import make_folder
from connectome_wf.io.results.model_labels import is_labelled, write_model_labels
from connectome_wf.io.work.locks import locked


class _ParcellateT1wInputs(ThreadedInputSpec):
    t1w = File(exists=True, mandatory=True, desc="T1w image, with or without the skull")
    weights = File(exists=True, mandatory=True, desc="meshnet/model.bin in the data folder")
    coarse_weights = File(exists=True, desc="by default, found in the folder of those")
    folder = traits.Str(hash_files=False, desc="where to keep the results; by default the node's")
    lesion = File(exists=True, desc="a mask on the T1w, which the network sees as white matter")
    lesion_on = traits.List(File(exists=True), usedefault=True, desc="or in these images' frame")


class _ParcellateT1wOutputs(TraitedSpec):
    brain = File(exists=True, desc="the T1w, evened out and without the skull")
    parcellation = File(exists=True, desc="model-labelled, with the ids of an aparc+aseg")
    record = File(exists=True, desc="the network, the T1w and the checks' measures (.json)")


class ParcellateT1w(Interface):
    """Label a T1w with MeshNet, unless ``folder`` already has the labels of that image."""

    input_spec = _ParcellateT1wInputs
    output_spec = _ParcellateT1wOutputs

    def estimate_memory_gb(self) -> float:
        return 1.5 + 4 * read_header(self.inputs.t1w).float32_gb

    def compute(self, folder: Path) -> dict[str, Any]:
        t1w, subject = Path(self.inputs.t1w), FreeSurferSubject(Path(self.inputs.folder or folder))
        lesion = Path(self.inputs.lesion) if self.inputs.lesion else None
        make_folder(subject.folder)
        with locked(subject.folder / ".lock"):  # runs on two sessions may share one T1w
            if not is_labelled(subject.folder, t1w, lesion):
                self._label(t1w, lesion, subject.folder)
        record = subject.folder / MODEL_RECORD
        return {"brain": subject.brain, "parcellation": subject.parcellation, "record": record}

    def _label(self, t1w: Path, lesion: Path | None, folder: Path) -> None:
        fine, image = Path(self.inputs.weights), read_volume(t1w)
        coarse = self.inputs.coarse_weights or obtain(COARSE_MESHNET, fine.parent)
        networks = Networks(*(unpack_layers(np.fromfile(path, "<f4")) for path in (coarse, fine)))
        if lesion:
            under = [] if str(t1w) in self.inputs.lesion_on else self.inputs.lesion_on
            head = Volume(
                np.where(image.data > np.nanmean(image.data), image.data, 0), image.affine
            )
            image = filled_in(image, read_drawn_mask(lesion, under, head))
        try:
            found = parcellate(image, networks, self.inputs.num_threads)
        except BadDataError as error:
            raise BadDataError(
                f"{t1w} could not be parcellated: {error}. Check that it is a T1-weighted image "
                "of a whole human brain, with the right orientation in its header. Choose another "
                'with a "t1w" entry in --bids-filter-file, or give FreeSurfer\'s output.'
            ) from None
        write_model_labels(folder, t1w, found.labels, found.brain, found.measures, lesion)
