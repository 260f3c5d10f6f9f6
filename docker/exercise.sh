#!/bin/sh
# Use every command on tiny phantoms, in the folder $1. Building the image compiles the kernels so.
set -eu
mkdir -p "$1"
cd "$1"

connectome-wf demo . --phantom tiny
run() { connectome-wf bids connectome participant --candidates 2000 "$@"; }
# Tubes so thick that the draw overfills voxels, and is thinned.
printf '[selection]\ndiameter_mm = 1.5\n' > thick.toml
run --config thick.toml
run --selection fa-density
run --selection none --preprocess denoise gibbs motion bias
run --objective published --export tck trk vtk graphml mat
run --resamples 2 --edge-map t1 bids/sub-01/anat/sub-01_T1w.nii.gz --export tck
connectome-wf bids connectome group

python - <<'PYTHON'
import numpy as np

from connectome_wf.anatomy import meshnet
from connectome_wf.core import Volume
from connectome_wf.inference import compare_edges, linear_model
from connectome_wf.io import read_labels, write_volume

muscle = np.tile([12e-4, 0, 0, 3e-4, 0, 3e-4], (12, 6, 6, 1))  # with its fibres along x
write_volume("heart.nii", Volume(muscle, np.eye(4)))
labels = read_labels("connectome/sub-01/dwi/sub-01_seg-aparc_dseg.nii.gz")
write_volume("lesion.nii", Volume((labels.data == 2).astype("uint8"), labels.affine))
# The network's weights are not in the image, but its kernel is.
layers = meshnet.unpack_layers(np.zeros(197_030, np.float32))
meshnet.classify(layers, np.ones((4, 4, 4), np.float32), np.ones((4, 4, 4), bool))
# A group's tests, of two and of three levels, on edges that some scans lack.
stack = np.random.default_rng(0).uniform(1, 2, (18, 6, 6))
stack += stack.transpose(0, 2, 1)
stack[0, 0, 1] = stack[0, 1, 0] = 0
for term in ("group", "site"):
    model = linear_model("group + site", {"group": [*"ab"] * 9, "site": [*"xyz"] * 6}, term)
    for measure in ("area", "fa"):
        compare_edges(stack, model, measure=measure, permutations=100)
PYTHON
labels=connectome/sub-01/dwi/sub-01_seg-aparc_dseg.nii.gz
fascicles=connectome/sub-01/dwi/sub-01_tract-wholebrain_track-bluematter_tractogram.tck
connectome-wf select $fascicles bids/sub-01/dwi/sub-01_dwi.nii.gz selected --parcellation $labels
connectome-wf track bids/sub-01/dwi/sub-01_dwi.nii.gz tracked.tck --parcellation $labels --candidates 2000
connectome-wf run bids/sub-01/dwi/sub-01_dwi.nii.gz plain --candidates 2000 --preprocess none \
  --parcellation bids/derivatives/freesurfer/sub-01/mri/aparc+aseg.mgz
connectome-wf label $fascicles $labels labelled
connectome-wf lesion $fascicles $labels lesion.nii lesion
connectome-wf cardiac heart.nii heart --tensor-order xx,xy,xz,yy,yz,zz --tensor-axes world

# The same scan as two raw runs of opposite phase encoding.
mkdir -p raw/sub-01/dwi
cp -r bids/derivatives raw
echo '{"Name": "raw", "BIDSVersion": "1.10.0"}' > raw/dataset_description.json
for pair in AP:j- PA:j; do
  stem=raw/sub-01/dwi/sub-01_dir-${pair%:*}_dwi
  for ending in nii.gz bval bvec; do cp bids/sub-01/dwi/sub-01_dwi.$ending "$stem.$ending"; done
  echo "{\"PhaseEncodingDirection\": \"${pair#*:}\", \"TotalReadoutTime\": 0.05}" > "$stem.json"
done
connectome-wf raw merged participant --candidates 2000 --preprocess all gibbs bias --merge-runs
