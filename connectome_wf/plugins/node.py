"""The node class of the package's workflows, which any Nipype plugin can run."""

from pathlib import Path
from typing import Any

import nipype
from threadpoolctl import threadpool_limits

from connectome_wf.io.work.locks import locked
from connectome_wf.plugins import execute


class Node(nipype.Node):
    """Nipype's ``Node``, which also declares its memory and runs again if an output is lost.

    ``interface``, ``name`` and the keyword ``options`` are as in Nipype.
    """

    def __init__(self, interface: Any, name: str, **options: Any) -> None:
        super().__init__(interface, name, **{"mem_gb": execute.UNKNOWN_MEMORY_GB, **options})
        # Nipype would delete the files that no later node names, such as a table's matrices.
        self.config = {"execution": {"remove_unnecessary_outputs": False}}

    def expect_scan(self, size: Any) -> None:
        """Declare the memory that a scan of this ``SeriesSize`` will need, if that is known."""
        if hasattr(self.interface, "memory_gb_for") and (gb := self.interface.memory_gb_for(size)):
            self._mem_gb = gb + execute.PYTHON_MEMORY_GB

    @property
    def mem_gb_runtime(self) -> float:
        """The memory for the actual inputs, which MultiProc asks for once they exist."""
        if gb := execute.estimated_memory_gb(self):
            self._mem_gb = (gb + execute.PYTHON_MEMORY_GB) * execute.ranks_of(self)
        return self.mem_gb

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Check the inputs as Nipype does, and the output files against their receipt."""
        cached, updated = super().is_cached(rm_outdated)
        if updated and not execute.recorded_outcome(self):
            return False, False
        return cached, updated

    def run(self, updatehash: bool = False) -> Any:
        """Run unless the result is cached, and leave a receipt."""
        folder = Path(self.output_dir())
        folder.parent.mkdir(parents=True, exist_ok=True)
        # Runs on different sessions of one subject share the nodes of its anatomy.
        with locked(folder.parent / ".run.lock", [folder.name]):
            with threadpool_limits(1, user_api="blas"):
                result = super().run(updatehash)
            if not execute.recorded_outcome(self):
                execute.write_receipt(self, result, result.runtime.duration)
        return result
