"""Noticing a host that has crashed or been cut off, for which MPI would wait for ever.

Beside each rank runs this file as a tiny program, which prints the host's name now and then. It
is a process, not a thread, so that no computation can hold it up.
"""

import os
import select
import sys
import threading

MARK = "@connectome-wf-pulse "
SECONDS_BETWEEN = 3
SECONDS_OF_SILENCE = 40


class Pulses:
    """How long each rank's host has been silent."""

    def __init__(self) -> None:
        self._silence: dict[tuple[str, str], float] = {}
        self._lock = threading.Lock()

    def hear(self, line: str) -> bool:
        """Take note of a line of the launcher's output, and say whether it was a pulse."""
        words = line.partition(MARK)[2].split()
        if len(words) == 3:
            host, process, state = words
            with self._lock:
                self._silence[host, process] = 0
                if state == "ended":
                    del self._silence[host, process]
        return len(words) == 3

    def lost_hosts(self, seconds_waited: float) -> list[str]:
        """List the hosts silent for too long. If all are silent, the job may be suspended."""
        with self._lock:
            if min(self._silence.values(), default=0) < 2 * SECONDS_BETWEEN:
                self._silence = {key: past + seconds_waited for key, past in self._silence.items()}
            heard = {host for (host, _), past in self._silence.items() if past < SECONDS_OF_SILENCE}
            return sorted({host for host, _ in self._silence} - heard)


def _beat() -> None:
    """Print pulses until standard input closes, which it does when the rank ends."""
    name = f"\n{MARK}{os.uname().nodename} {os.getpid()}"
    os.write(1, f"{name} alive\n".encode())
    while not select.select([sys.stdin], [], [], SECONDS_BETWEEN)[0]:
        os.write(1, f"{name} alive\n".encode())
    os.write(1, f"{name} ended\n".encode())


if __name__ == "__main__":
    _beat()
