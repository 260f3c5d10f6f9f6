"""What all of the package's interfaces have in common."""

import hashlib
import json
from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, isdefined, traits

from connectome_wf.core.warnings import collecting_warnings
from connectome_wf.errors import ConnectomeError
from connectome_wf.io.work.fingerprint import code_fingerprint, fingerprint
from connectome_wf.io.work.series import SeriesSize


class InputSpec(BaseInterfaceInputSpec):
    """Inputs whose hash changes whenever the result could.

    Nipype's own hash misses folders, paths inside settings, a file replaced by one of the same
    size and date, and a new release of the code. Mark a folder that is written to, or whose
    content does not matter, with ``hash_files=False``.
    """

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[tuple[str, Any]], str]:
        state: list[tuple[str, Any]] = [("code", code_fingerprint())]
        for name, value in sorted(self.trait_get().items()):
            if isdefined(value) and not self.has_metadata(name, "nohash", True):
                followed = not self.has_metadata(name, "hash_files", False)
                state.append((name, fingerprint(value, files=followed)))
        return state, hashlib.sha256(json.dumps(state).encode()).hexdigest()[:32]


class ThreadedInputSpec(InputSpec):
    """Inputs of an interface whose result is the same on any number of threads."""

    num_threads = traits.Int(1, usedefault=True, nohash=True, desc="threads to compute on")


class ResultInputSpec(InputSpec):
    """Inputs of an interface that writes a scan's results under their BIDS names."""

    source = traits.Str(mandatory=True, hash_files=False, desc="the entities of the DWI's name")
    provenance = traits.Dict(usedefault=True, hash_files=False, desc="added to every sidecar")
    atlases = traits.List(traits.Str, mandatory=True, hash_files=False, desc="the atlases' names")


class Interface(SimpleInterface):
    """Subclasses give ``input_spec``, ``output_spec``, ``compute`` and their memory estimate."""

    error: Exception | None = None
    """What the last run raised. Nipype itself keeps only the text of a traceback."""

    def compute(self, folder: Path) -> dict[str, Any]:
        """Write any files into ``folder``, and return the outputs by name."""
        raise NotImplementedError

    def estimate_memory_gb(self) -> float:
        """Estimate the arrays' peak size for the present inputs; the plugins add Python's share.

        The scheduler calls this, so it must be quick: read headers and file sizes only.
        """
        return 0.1

    def memory_gb_for(self, size: SeriesSize) -> float | None:
        """Estimate the memory for a scan of this size, if possible before the inputs exist."""
        return None

    def _run_interface(self, runtime: Any) -> Any:
        self.error = None
        try:
            with collecting_warnings() as runtime.warnings:
                outputs = self.compute(Path(runtime.cwd))
        except Exception as error:
            self.error = error
            if isinstance(error, ConnectomeError):  # kept in the result, for Nipype's own plugins
                runtime.failure = str(error), error.exit_code
            raise
        self._results = {name: _paths_as_text(value) for name, value in outputs.items()}
        return runtime


def _paths_as_text(value: Any) -> Any:
    if isinstance(value, list):
        return [_paths_as_text(item) for item in value]
    if isinstance(value, dict):
        return {key: _paths_as_text(item) for key, item in value.items()}
    return str(value) if isinstance(value, Path) else value
