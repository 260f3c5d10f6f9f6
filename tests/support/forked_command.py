"""The command in a process of its own, forked from one that has done the imports.

Imports take over half of a run on the tiny phantom, and the tests make a hundred such runs.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "pytest",
        "connectome_wf.cli.participant.run",
        "connectome_wf.cli.group",
        "connectome_wf.report.scan",
    ]
)


def run(arguments, timeout):
    """What ``subprocess.run`` gives for these arguments, with the output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = _CONTEXT.Process(target=_program, args=(arguments, dict(os.environ), outputs))
        process.start()
        process.join(timeout)
        if process.is_alive():
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        printed = (path.read_text() for path in outputs)
        return subprocess.CompletedProcess(arguments, process.exitcode, *printed)


def _program(arguments, environment, outputs):
    from connectome_wf.cli.main import program

    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    sys.argv = ["connectome-wf", *arguments]
    program()
