"""Imported by the process that commands are forked from: one small run loads what they all need."""

import gc
import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout, suppress

import nipype  # noqa: F401 (its log takes the standard output of this moment)

# A fault in the package is for the tests to report.
with (
    suppress(Exception),
    tempfile.TemporaryDirectory() as folder,
    redirect_stdout(io.StringIO()),
    redirect_stderr(io.StringIO()),
):
    from connectome_wf.cli.main import main
    from connectome_wf.io import write_phantom
    from connectome_wf.phantoms import PRESETS, make_phantom

    places = [str(write_phantom(folder, make_phantom(PRESETS["tiny"]))), f"{folder}/out"]
    main([*places, "participant", "--candidates", "200", "--plugin", "Linear", "--nprocs", "1"])
    main([*places, "group"])

gc.freeze()  # or each fork would copy all the memory that its collector visits
