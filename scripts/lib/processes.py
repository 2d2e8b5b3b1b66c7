"""Child processes that are measured through /proc and ended with their `with` block."""

import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

LOOPBACK = "127.0.0.1"
MIB = 1 << 20
TARGET = Path(__file__).resolve().parents[2] / "target"

# Below the ephemeral range, so that no outgoing connection takes the port of a server that is restarting.
_ports = iter(random.sample(range(20_000, 32_000), 12_000))


class Fault(Exception):
    """Something misbehaved, so the run's figures would mean nothing."""


def free_port() -> int:
    for port in _ports:
        with socket.socket() as probe:
            try:
                probe.bind((LOOPBACK, port))
            except OSError:
                continue
        return port
    raise Fault("no free port on loopback")


def clean_up_on_sigterm() -> None:
    """Python's default is to die at once, which would leave children and work folders behind."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))


@contextmanager
def work_folder() -> Iterator[Path]:
    """Under target/, because the system's temporary folder may be in RAM, where fsync is free."""
    TARGET.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="work-", dir=TARGET) as folder:
        yield Path(folder)


class Server:
    """A process that listens on `port`, logs to a file and can be started again after a kill."""

    def __init__(self, name: str, command: Sequence[str | Path], port: int, folder: Path) -> None:
        self.name = name
        self.port = port
        self._command = command
        self._log = folder / f"{name}.log"
        self._child: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._reap()

    def ready(self) -> bool:
        with socket.create_connection((LOOPBACK, self.port), timeout=1):
            return True

    def start(self) -> None:
        with self._log.open("ab") as log:
            self._child = subprocess.Popen(self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            self.wait_until("get ready", self.ready, seconds=120)
        except BaseException:
            self._reap()
            raise

    def kill(self) -> None:
        self.check_alive()
        self._reap()

    def stop(self) -> None:
        child = self.check_alive()
        child.terminate()
        try:
            child.wait(timeout=60)
        except subprocess.TimeoutExpired:
            raise self.fault("did not stop within 60 s of SIGTERM") from None

    def check_alive(self) -> subprocess.Popen[bytes]:
        if self._child is None:
            raise Fault(f"{self.name} was never started")
        if self._child.poll() is not None:
            raise self.fault(f"exited with status {self._child.returncode}")
        return self._child

    def wait_until(self, goal: str, reached: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.check_alive()
            try:
                if reached():
                    return
            except OSError:
                pass  # Not listening yet.
            time.sleep(0.02)
        raise self.fault(f"did not {goal} within {seconds:g} s")

    def fault(self, what: str) -> Fault:
        """Quotes the log, which is about to be deleted with the work folder."""
        with self._log.open("rb") as log:
            log.seek(max(0, self._log.stat().st_size - 3000))
            tail = log.read().decode(errors="replace")
        return Fault(f"{self.name} {what}. Its log ends:\n{tail}")

    def cpu_seconds(self) -> float:
        """User and system time, with that of the commands it has run."""
        fields = self._proc("stat").read_text().rpartition(")")[2].split()
        return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")

    def rss_mib(self) -> float:
        return self._status_mib("VmRSS")

    def peak_mib(self) -> float:
        """The kernel's own high-water mark, which misses no spike as sampling would."""
        return self._status_mib("VmHWM")

    def reset_peak(self) -> None:
        self._proc("clear_refs").write_text("5")

    def _status_mib(self, field: str) -> float:
        return int(self._proc("status").read_text().partition(f"{field}:")[2].split()[0]) / 1024

    def _proc(self, file: str) -> Path:
        return Path("/proc", str(self.check_alive().pid), file)

    def _reap(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child.wait()
