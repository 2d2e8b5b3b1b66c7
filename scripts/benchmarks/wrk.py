"""Closed-loop load from wrk: one thread, 64 connections."""

import json
import random
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.bodies import STANDARD_SIZE, github_body
from lib import signing
from lib.processes import LOOPBACK, Fault, Server, work_folder

CONNECTIONS = 64
FRESH_ID = "<<id>>"
LONGEST_FILL = 1200


@dataclass(frozen=True)
class Load:
    """A request with slots for load.lua to fill, and the rows to fill them from, in a cycle."""

    template: bytes
    rows: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class Summary:
    seconds: float
    replies: int
    refused: int
    broken: int
    p50_ms: float
    p99_ms: float

    @property
    def succeeded(self) -> int:
        return self.replies - self.refused


def column(number: int) -> str:
    return f"<<{number}>>"


def github_load(size: int = STANDARD_SIZE) -> Load:
    return Load(signing.github(github_body(size), FRESH_ID))


def run(server: Server, load: Load, seconds: int, until: Callable[[], bool] | None = None) -> Summary:
    with work_folder() as folder:
        template, rows = folder / "template", folder / "rows"
        template.write_bytes(load.template)
        rows.write_text("".join("\t".join(row) + "\n" for row in load.rows))
        # wrk leaves replies slower than its timeout out of the percentiles, and its default is only 2 s.
        command = ["wrk", "--threads=1", f"--connections={CONNECTIONS}", f"--duration={seconds}s", "--timeout=30s"]
        command += [f"--script={Path(__file__).with_name('load.lua')}", f"http://{LOOPBACK}:{server.port}"]
        command += ["--", str(template), str(rows), str(random.getrandbits(31))]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as wrk:
            try:
                if until is not None:
                    _interrupt_when(until, wrk, server)
                output = wrk.communicate()[0]
            finally:
                wrk.kill()
    server.check_alive()
    if wrk.returncode != 0:
        raise Fault(f"wrk failed: {output}")
    return Summary(**json.loads(output.splitlines()[-1]))


def fill(server: Server, load: Load, full: Callable[[], bool]) -> Summary:
    """Sends until `full`, which it overshoots a little: wrk cannot stop at a count."""
    summary = run(server, load, LONGEST_FILL, until=full)
    if not full():
        raise server.fault(f"was not filled within {LONGEST_FILL} s: {summary}")
    return summary


def _interrupt_when(reached: Callable[[], bool], wrk: subprocess.Popen[str], server: Server) -> None:
    time.sleep(0.2)  # wrk prints its summary on SIGINT only once it has set up its handler.
    while wrk.poll() is None and not reached():
        server.check_alive()
        time.sleep(0.1)
    wrk.send_signal(signal.SIGINT)
