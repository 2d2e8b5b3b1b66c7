"""What a large index costs."""

import time

from benchmarks import wrk
from benchmarks.bodies import TINY
from benchmarks.options import Options
from benchmarks.report import Report, progress
from benchmarks.throughput import Round, measure, median_rate, peak, tabulate
from lib import signing
from lib.daemon import ACCEPTED, DUPLICATE, fresh_daemon
from lib.http_client import expect


def run(options: Options, report: Report) -> None:
    """Throughput and memory from 300,000 to 3 million remembered IDs, and the time that a restart then takes."""
    filler, load = wrk.Load(signing.github(TINY, wrk.FRESH_ID)), wrk.github_load()
    oldest = signing.github(TINY, "oldest")
    results: dict[str, list[Round]] = {}
    restarts: dict[str, float] = {}
    with fresh_daemon() as (daemon, nats):
        expect(daemon.port, oldest, ACCEPTED)
        for level in (options.scaled(300_000), options.scaled(3_000_000)):
            progress(f"filling to {level:,} IDs")
            wrk.fill(daemon, filler, lambda: nats.messages() + daemon.backlog().events >= level)
            daemon.drain()
            before = nats.messages()
            rounds = [measure(daemon, nats, load, options.seconds) for _ in range(options.rounds)]
            daemon.drain()
            results[f"{before:,} to {nats.messages():,}"] = rounds
        highest = daemon.peak_mib()
        for how, end in (("SIGTERM", daemon.stop), ("kill -9", daemon.kill)):
            end()
            start = time.perf_counter()
            daemon.start()
            restarts[how] = time.perf_counter() - start
            expect(daemon.port, oldest, DUPLICATE)  # A quick start that forgot is worth nothing.
            highest = max(highest, daemon.peak_mib())

    report.text("Filled with tiny bodies and measured with 7.5 KB ones, which add their own IDs.")
    tabulate(report, "IDs", results)
    few, many = results.values()
    kept = median_rate(many) / median_rate(few)
    report.target(kept >= 0.7, "at least 70% of the throughput", f"{kept:.0%}")
    report.target(highest <= 256, "at most 256 MiB", f"{peak(many):.0f} MiB, {highest:.0f} MiB counting restarts")
    for how, seconds in restarts.items():
        report.target(seconds <= 5, f"ready within 5 s of a start after {how}", f"{seconds:.2f} s")
