"""Imported as Python starts in the image, to fit it to the machine that it finds itself on."""

import os

_X86_64_V3 = {"avx2", "bmi1", "bmi2", "f16c", "fma", "movbe"}


def _flags() -> set[str]:
    try:
        with open("/proc/cpuinfo") as lines:  # noqa: PTH123 (pathlib would slow every start)
            return next((set(line.split()) for line in lines if line.startswith("flags")), set())
    except OSError:
        return set()


# Numba compiles for the exact processor. One common target lets the precompiled kernels serve.
if "NUMBA_CPU_NAME" not in os.environ and _flags() >= _X86_64_V3:
    os.environ.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="")

# Matplotlib does not start without a folder to write to, and even /tmp may be read-only.
if not os.access(os.environ.get("HOME", ""), os.W_OK) and os.access("/dev/shm", os.W_OK):
    os.environ.setdefault("MPLCONFIGDIR", f"/dev/shm/matplotlib-{os.getuid()}")
