"""The command in a process of its own, forked from one that is warmed up.

Imports and loading the kernels take two thirds of a run on the tiny phantom, and the tests make
over a hundred such runs.
"""

import multiprocessing
import os
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["pytest", "warm_up"])


class Forked:
    """What the tests use of ``subprocess.Popen``, with the output in pipes, as text."""

    def __init__(self, arguments, *, merged=False, largest_file=None):
        self.args = arguments
        readers, writers = zip(*(_CONTEXT.Pipe(duplex=False) for _ in range(2)), strict=True)
        outputs = writers[0], writers[0 if merged else 1]
        given = arguments, dict(os.environ), outputs, largest_file
        self._process = _CONTEXT.Process(target=_program, args=given)
        self._process.start()
        self.pid = self._process.pid
        self.stdout, self.stderr = (os.fdopen(os.dup(each.fileno())) for each in readers)
        for end in readers + writers:
            end.close()

    @property
    def returncode(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self, timeout=None):
        with self.stdout, self.stderr, ThreadPoolExecutor(2) as pool:
            printed = pool.map(lambda stream: stream.read(), (self.stdout, self.stderr))
            self._process.join(timeout)
            if self.returncode is None:
                self.kill()
                raise subprocess.TimeoutExpired(self.args, timeout)
            return tuple(printed)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stdout.close()
        self.stderr.close()
        self._process.join()


def limit_files(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def _program(arguments, environment, outputs, largest_file):
    from connectome_wf.cli.main import program

    os.environ.clear()
    os.environ.update(environment)
    for number, output in enumerate(outputs, 1):
        os.dup2(output.fileno(), number)
    if largest_file:
        limit_files(largest_file)
    sys.argv = ["connectome-wf", *arguments]
    program()
