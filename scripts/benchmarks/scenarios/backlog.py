"""What an outage of NATS costs."""

import time

from benchmarks import wrk
from benchmarks.options import Options
from benchmarks.report import Report
from lib.daemon import fresh_daemon
from lib.processes import MIB

STEPS = 4
# What "flat" allows for the IDs of the later events and the relay's buffers.
GROWTH_MIB = 32


def run(options: Options, report: Report) -> None:
    """Memory while a 2 GiB backlog builds up with NATS down, and while it drains."""
    load, size = wrk.github_load(), options.scaled(2048 * MIB)
    rows: list[list[str]] = []
    peaks: list[float] = []
    accepted = failed = 0
    with fresh_daemon() as (daemon, nats):

        def record(phase: str, rate: float) -> None:
            peaks.append(daemon.peak_mib())
            daemon.reset_peak()
            rows.append([phase, f"{daemon.backlog().bytes / MIB:,.0f}", f"{rate:,.0f}", f"{peaks[-1]:.0f}"])

        nats.stop()
        for step in range(1, STEPS + 1):
            summary = wrk.fill(daemon, load, lambda: daemon.backlog().bytes >= size * step / STEPS)
            accepted += summary.succeeded
            failed += summary.refused + summary.broken
            record(f"Building, {step} of {STEPS}", summary.succeeded / summary.seconds)

        nats.start()
        daemon.wait_until("publish again", lambda: nats.messages() > 0, seconds=60)
        start, early = time.perf_counter(), nats.messages()
        daemon.drain()
        stored = nats.messages()
        record("Draining", (stored - early) / (time.perf_counter() - start))

    report.table(["Phase", "Backlog at its end, MiB", "Events/s", "Peak MiB"], rows)
    growth = max(peaks) - peaks[0]
    report.target(
        growth <= GROWTH_MIB, f"flat, taken as at most {GROWTH_MIB} MiB over step 1", f"{growth:.0f} MiB over"
    )
    report.target(max(peaks) <= 100, "at most 100 MiB at peak", f"{max(peaks):.0f} MiB")
    report.target(failed == 0, "every request gets a 2xx", f"{failed:,} did not")
    # Each time wrk stops, it leaves up to one request on each connection without reading its reply.
    complete = accepted <= stored <= accepted + STEPS * wrk.CONNECTIONS
    report.target(complete, "the backlog reaches the stream", f"{accepted:,} replies read, {stored:,} messages")
