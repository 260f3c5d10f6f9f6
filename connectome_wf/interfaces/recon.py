"""FreeSurfer's ``recon-all``."""

import os
import re
from pathlib import Path
from typing import Any

from nibabel.affines import voxel_sizes
from nipype.interfaces.base import Directory
from nipype.interfaces.freesurfer.preprocess import ReconAll, ReconAllInputSpec

from connectome_wf.errors import ConnectomeError
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.results.derivatives import make_folder
from connectome_wf.io.work.recon_all import resuming


class _ReconSubjectInputs(ReconAllInputSpec):
    subjects_dir = Directory(argstr="-sd %s", hash_files=False, mandatory=True, desc="made if new")


class ReconSubject(ReconAll):
    """Nipype's ``ReconAll``, which here makes its own subjects folder and explains a failure."""

    input_spec = _ReconSubjectInputs
    # It is only planned for a subject that lacks files, whatever an earlier run recorded.
    _always_run = True

    error: Exception | None = None

    def estimate_memory_gb(self) -> float:
        """Ask more for FreeSurfer 8, whose networks need it unless ``FS_V8_XOPTS=0`` is set."""
        release = re.search(r"\b(\d+)\.\d+\.\d+", _build_stamp())
        classic = (release and int(release[1]) < 8) or os.environ.get("FS_V8_XOPTS") == "0"
        return 8.0 if classic else 32.0

    def _run_interface(self, runtime: Any, correct_return_codes: Any = (0,)) -> Any:
        subject = Path(self.inputs.subjects_dir, self.inputs.subject_id)
        make_folder(subject.parent)
        try:
            self._crop_wide_images()
            with resuming(subject, Path(self.inputs.T1_files[0])):
                runtime = super()._run_interface(runtime, correct_return_codes)
        except ConnectomeError as error:
            self.error = error
            raise
        if runtime.returncode:
            said = f"{runtime.stdout}\n{runtime.stderr}".strip().splitlines()
            errors = [line for line in said if "error" in line.lower()] or said[-1:]
            self.error = ConnectomeError(
                f"recon-all failed for {subject.name}: {''.join(errors[:1]).strip()} "
                f"See {subject / 'scripts' / 'recon-all.log'}; the same command resumes it."
            )
            raise self.error
        return runtime

    def _crop_wide_images(self) -> None:
        """Tell recon-all to crop a field of view of over 256 mm, at which it would stop."""
        flags, header = list(self.inputs.flags or []), read_header(self.inputs.T1_files[0])
        if (voxel_sizes(header.affine) * header.shape[:3]).max() > 256 and "-cw256" not in flags:
            self.inputs.flags = [*flags, "-cw256"]


def _build_stamp() -> str:
    stamp = Path(os.environ.get("FREESURFER_HOME", ""), "build-stamp.txt")
    return stamp.read_text(errors="replace").replace("-v", "-") if stamp.is_file() else ""
