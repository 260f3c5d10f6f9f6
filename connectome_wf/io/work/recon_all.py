"""Clearing what a killed ``recon-all`` left, so that it can go on."""

import os
import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from connectome_wf.errors import ConnectomeError
from connectome_wf.io.formats.images import read_volume, write_mgz
from connectome_wf.io.work.locks import locked

_QUIET_SECONDS = 3600  # heuristic: longer than any one step goes without a line in the log


@contextmanager
def resuming(subject: Path, t1w: Path) -> Iterator[None]:
    """Run ``recon-all`` inside this block. One that still works on the subject is not disturbed."""
    # A marker that is there while the lock is free shows that a run of ours was stopped.
    marker = subject.with_name(f".{subject.name}.started")
    with locked(subject.with_name(".recon-all.lock"), [subject.name]):
        for flag in (subject / "scripts" / f"IsRunning.{side}" for side in ("lh", "rh", "lh+rh")):
            if flag.exists() and _is_live(flag, marker.exists()):
                raise ConnectomeError(
                    f"Another recon-all seems to be at work on {subject}. Wait for it, or if it "
                    f"has ended, remove {flag}."
                )
            flag.unlink(missing_ok=True)
        # recon-all refuses to import into a folder that exists.
        first = subject / "mri" / "orig" / "001.mgz"
        if (subject / "scripts").is_dir() and not any(first.parents[1].glob("*.mgz")):
            write_mgz(first, read_volume(t1w, "float32"))
        marker.touch()
        yield
        marker.unlink()


def _is_live(flag: Path, was_ours: bool) -> bool:
    fields = dict(re.findall(r"^(HOST|PROCESSID) +(\S+)", flag.read_text(errors="replace"), re.M))
    if fields.get("HOST") == socket.gethostname() and fields.get("PROCESSID", "").isdecimal():
        return _is_running(int(fields["PROCESSID"]))
    log = flag.with_name("recon-all.log")
    recent = log.exists() and time.time() - log.stat().st_mtime < _QUIET_SECONDS
    return "HOST" in fields and recent and not was_ours


def _is_running(process: int) -> bool:
    """Tell whether a process is alive. On Linux it must be recon-all, since ids are reused."""
    if Path("/proc/self").exists():
        try:
            return b"recon-all" in Path(f"/proc/{process}/cmdline").read_bytes()
        except OSError:
            return False
    try:
        os.getpgid(process)
    except ProcessLookupError:
        return False
    return True
