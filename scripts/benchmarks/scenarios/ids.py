"""What a large index costs."""

import time

from benchmarks import wrk
from benchmarks.bodies import TINY
from benchmarks.options import Options
from benchmarks.report import Report, progress
from benchmarks.throughput import Round, measure, median_rate, peak, tabulate
from lib import signing
from lib.daemon import ACCEPTED, DUPLICATE, Daemon, fresh_daemon
from lib.http_client import expect
from lib.nats_server import NatsServer


def run(options: Options, report: Report) -> None:
    """Throughput and memory from 300,000 to 3 million remembered IDs, and the time that a restart then takes."""
    load, oldest = wrk.github_load(), signing.github(TINY, "oldest")
    small, large = options.scaled(300_000), options.scaled(3_000_000)
    few: list[Round] = []
    many: list[Round] = []
    restarts: dict[str, float] = {}
    with fresh_daemon() as (daemon, nats):
        expect(daemon.port, oldest, ACCEPTED)
        _fill(daemon, nats, large)
        # The machine's speed drifts over minutes, so the two sizes take turns. The small one starts anew each time.
        for number in range(options.rounds):
            with fresh_daemon() as (other, its_nats):
                _fill(other, its_nats, small)
                for rounds, node, server in [(few, other, its_nats), (many, daemon, nats)][:: -1 if number % 2 else 1]:
                    rounds.append(measure(node, server, load, options.seconds))
                    node.drain()
        highest = daemon.peak_mib()
        for how, end in (("SIGTERM", daemon.stop), ("kill -9", daemon.kill)):
            end()
            start = time.perf_counter()
            daemon.start()
            restarts[how] = time.perf_counter() - start
            expect(daemon.port, oldest, DUPLICATE)  # A quick start that forgot is worth nothing.
            highest = max(highest, daemon.peak_mib())

    report.text("Filled with tiny bodies and measured with 7.5 KB ones, which add their own IDs.")
    tabulate(report, "IDs", {f"{small:,}": few, f"{large:,}": many})
    kept = median_rate(many) / median_rate(few)
    report.target(kept >= 0.7, "at least 70% of the throughput", f"{kept:.0%}")
    report.target(highest <= 256, "at most 256 MiB", f"{peak(many):.0f} MiB, {highest:.0f} MiB counting restarts")
    for how, seconds in restarts.items():
        report.target(seconds <= 5, f"ready within 5 s of a start after {how}", f"{seconds:.2f} s")


def _fill(daemon: Daemon, nats: NatsServer, ids: int) -> None:
    progress(f"filling to {ids:,} IDs")
    filler = wrk.Load(signing.github(TINY, wrk.FRESH_ID))
    wrk.fill(daemon, filler, lambda: nats.messages() + daemon.backlog().events >= ids)
    daemon.drain()
