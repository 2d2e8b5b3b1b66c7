"""The hardware and the versions that the figures belong to."""

import os
import platform
import subprocess
import time
from pathlib import Path

from benchmarks.bodies import STANDARD_SIZE
from benchmarks.report import Report, percentile
from lib.processes import TARGET, work_folder


def describe(report: Report) -> None:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    processor = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0].strip("\t: ")
    file_system = _output("df", "--output=fstype", str(TARGET)).split()[-1]
    rows = [
        [
            "CPU",
            f"{processor or platform.machine()}, {len(os.sched_getaffinity(0))} cores shared with NATS and the load",
        ],
        ["Memory", f"{memory:.0f} GiB"],
        ["System", f"{platform.system()} {platform.release()}, {file_system}"],
        ["fsync", fsync_time()],
        ["NATS", _output("nats-server", "--version").split()[-1]],
    ]
    report.table(["Machine", ""], rows)


def fsync_time() -> str:
    """Of an append, which is what a journal does and is dearer than an overwrite."""
    times: list[float] = []
    with work_folder() as folder, (folder / "appended").open("wb", buffering=0) as file:
        for _ in range(300):
            file.write(os.urandom(STANDARD_SIZE))
            start = time.perf_counter()
            os.fdatasync(file)
            times.append((time.perf_counter() - start) * 1e3)
    return f"p50 {percentile(times, 50):.2f} ms, p99 {percentile(times, 99):.2f} ms after a 7.5 KB append"


def cpu_ticks() -> tuple[int, int]:
    """What a virtual machine's host has given to others since boot, and all CPU time."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[-1], sum(ticks)


def _output(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout
