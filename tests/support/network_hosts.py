"""Hosts made of network namespaces, joined by a bridge that leads nowhere else."""

import contextlib
import os
import shlex
import signal
import subprocess

# Each host also has its own name, /etc/hosts and shared memory. mpiexec calls this as it would rsh.
_ENTER = """#!/bin/sh
host=$1; shift
exec ip netns exec {prefix}$host unshare --uts --ipc sh -ec '
    hostname $0; mount --bind "$1" /etc/hosts; mount -t tmpfs none /dev/shm; eval "exec $2"
' $host {names} "$*"
"""


def _ip(line):
    return subprocess.run(["ip", *line.split()], check=True, capture_output=True, text=True).stdout


class Hosts:
    """``head``, where the command runs, and ``names``, where its ranks do."""

    def __init__(self, folder, count):
        self.names = [f"host{n}" for n in range(1, count + 1)]
        self._prefix, self._made = f"cwf{os.getpid()}-", []
        self._addresses = {name: f"192.0.2.{n}" for n, name in enumerate(["head", *self.names], 1)}
        names, self.enter = folder / "hosts", folder / "enter"
        lines = [f"{address} {name}\n" for name, address in self._addresses.items()]
        names.write_text("".join(["127.0.0.1 localhost\n", *lines]))
        self.enter.write_text(_ENTER.format(prefix=self._prefix, names=shlex.quote(str(names))))
        self.enter.chmod(0o755)
        self.launcher = shlex.join(
            ["mpiexec", "-launcher", "rsh", "-launcher-exec", str(self.enter)]
            + ["-hosts", ",".join(self.names)]
        )

    def __enter__(self):
        head = f"-n {self._prefix}head"
        try:
            for name, address in self._addresses.items():
                space = self._prefix + name
                _ip(f"netns add {space}")
                self._made.append(name)
                if name == "head":
                    # Or it would take a port's address, and lose it when that host is unplugged.
                    _ip(f"{head} link add eth0 address 02:00:00:00:00:01 type bridge")
                else:
                    _ip(f"{head} link add {name} type veth peer name eth0 netns {space}")
                    _ip(f"{head} link set {name} master eth0 up")
                _ip(f"-n {space} address add {address}/24 dev eth0")
                for device in ("lo", "eth0"):
                    _ip(f"-n {space} link set {device} up")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in self._made:
            self.kill(self.processes(name))
            _ip(f"netns delete {self._prefix}{name}")

    def start(self, *line):
        """Start a program on the head. MPI may use nothing but TCP."""
        return subprocess.Popen(
            [self.enter, "head", shlex.join(map(str, line))],
            env=os.environ | {"UCX_TLS": "tcp,self", "FI_PROVIDER": "tcp"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def processes(self, name):
        return [int(pid) for pid in _ip(f"netns pids {self._prefix}{name}").split()]

    def kill(self, pids):
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def plug(self, name, *, connected):
        _ip(f"-n {self._prefix}head link set {name} {'master eth0' if connected else 'nomaster'}")

    def bytes_sent(self, name):
        counter = "/sys/class/net/eth0/statistics/tx_bytes"
        return int(_ip(f"netns exec {self._prefix}{name} cat {counter}"))
