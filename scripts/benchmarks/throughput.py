"""One timed round of load, and the table that sums up several."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from benchmarks import wrk
from benchmarks.report import Report
from lib.daemon import Daemon
from lib.nats_server import NatsServer
from lib.processes import Server


@dataclass(frozen=True)
class Round:
    rate: float
    cpu_us: float
    nats_cpu_us: float | None
    peak_mib: float
    load: wrk.Summary


def measure(
    server: Server,
    nats: NatsServer | None,
    load: wrk.Load,
    seconds: int,
    count: Callable[[wrk.Summary], int] | None = None,
) -> Round:
    """Events are what the stream gained by the end of the load (without NATS, the 2xx replies), unless `count` says."""
    if isinstance(server, Daemon):
        server.drain()  # Or an earlier load's backlog would count for this one.
    os.sync()  # Nor should this one pay for an earlier load's dirty pages.
    stored, nats_cpu = (nats.messages(), nats.cpu_seconds()) if nats else (0, 0.0)
    cpu = server.cpu_seconds()
    summary = wrk.run(server, load, seconds)
    events = nats.messages() - stored if nats else summary.succeeded
    if count is not None:
        events = count(summary)
    if events == 0:
        raise server.fault(f"handled no event: {summary}")
    return Round(
        rate=events / summary.seconds,
        cpu_us=(server.cpu_seconds() - cpu) / events * 1e6,
        nats_cpu_us=(nats.cpu_seconds() - nats_cpu) / events * 1e6 if nats else None,
        peak_mib=server.peak_mib(),
        load=summary,
    )


def median_rate(rounds: Sequence[Round]) -> float:
    return median(each.rate for each in rounds)


def median_p99(rounds: Sequence[Round]) -> float:
    return median(each.load.p99_ms for each in rounds)


def median_cpu(rounds: Sequence[Round]) -> float:
    return median(each.cpu_us for each in rounds)


def peak(rounds: Sequence[Round]) -> float:
    return max(each.peak_mib for each in rounds)


def failures(rounds: Sequence[Round]) -> int:
    return sum(each.load.refused + each.load.broken for each in rounds)


def tabulate(report: Report, first_column: str, results: Mapping[str, Sequence[Round]]) -> None:
    head = ["Events/s", "Range", "p50 ms", "p99 ms", "CPU µs/event", "NATS µs/event", "Peak MiB", "Not 2xx"]
    report.table([first_column, *head], [[name, *_cells(rounds)] for name, rounds in results.items()])


def _cells(rounds: Sequence[Round]) -> list[str]:
    rates = [each.rate for each in rounds]
    nats_cpu = [each.nats_cpu_us for each in rounds if each.nats_cpu_us is not None]
    return [
        f"{median_rate(rounds):,.0f}",
        f"{min(rates):,.0f} to {max(rates):,.0f}",
        f"{median(each.load.p50_ms for each in rounds):.1f}",
        f"{median_p99(rounds):.1f}",
        f"{median_cpu(rounds):,.1f}",
        f"{median(nats_cpu):,.1f}" if nats_cpu else "-",
        f"{peak(rounds):.0f}",
        f"{failures(rounds):,}",
    ]
