#!/bin/sh
# Use every command on tiny phantoms, in the folder $1. Building the image compiles the kernels so.
set -eu
mkdir -p "$1"
cd "$1"

connectome-wf demo . --phantom tiny
run() { connectome-wf bids connectome participant --candidates 2000 "$@"; }
run --selection fa-density
run --selection none --preprocess denoise motion
run --objective published --export tck trk vtk graphml
connectome-wf bids connectome group

python - <<'PYTHON'
from connectome_wf.core import Volume
from connectome_wf.io import read_labels, write_volume
from connectome_wf.phantoms.hearts import cylinder

write_volume("heart.nii", cylinder().tensors)
labels = read_labels("connectome/sub-01/dwi/sub-01_seg-aparc_dseg.nii.gz")
write_volume("lesion.nii", Volume((labels.data == 2).astype("uint8"), labels.affine))
PYTHON
labels=connectome/sub-01/dwi/sub-01_seg-aparc_dseg.nii.gz
fascicles=connectome/sub-01/dwi/sub-01_tract-wholebrain_track-bluematter_tractogram.tck
connectome-wf select $fascicles bids/sub-01/dwi/sub-01_dwi.nii.gz selected --parcellation $labels
connectome-wf label $fascicles $labels labelled
connectome-wf lesion $fascicles $labels lesion.nii lesion
connectome-wf cardiac heart.nii heart --tensor-order xx,xy,xz,yy,yz,zz --tensor-axes world
