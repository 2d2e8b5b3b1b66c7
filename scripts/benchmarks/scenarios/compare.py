"""How hookweir stands against other receivers."""

from benchmarks import wrk
from benchmarks.contenders import CONTENDERS
from benchmarks.options import Options
from benchmarks.report import Report, progress
from benchmarks.throughput import Round, failures, measure, median_p99, median_rate, peak, tabulate


def run(options: Options, report: Report) -> None:
    """The contenders in alternating rounds: 64 connections, a signed 7.5 KB body, a new ID for each request."""
    load = wrk.github_load()
    results: dict[str, list[Round]] = {name: [] for name in options.contenders}
    for number in range(options.rounds):
        # Reversed every other round, so that nobody always runs in the same neighbour's wake.
        for name in options.contenders[:: -1 if number % 2 else 1]:
            with CONTENDERS[name]() as (server, nats):
                wrk.run(server, load, seconds=1)  # Warm-up.
                results[name].append(measure(server, nats, load, options.seconds))
            progress(f"round {number + 1}, {name}: {results[name][-1].rate:,.0f} events/s")
    report.text(
        "An event counts if it is in the stream when the load ends; for the ceiling and webhook, which publish nothing,"
        " a 2xx counts. mq-bridge checks no signature and does no fsync, and its memory includes a Python interpreter."
    )
    tabulate(report, "Contender", results)

    ours, theirs = results.get("hookweir"), results.get("mq-bridge")
    if ours and theirs:
        speed, delay = median_rate(ours) / median_rate(theirs), median_p99(ours) / median_p99(theirs)
        report.target(speed >= 1.1, "at least 1.1 times mq-bridge's events/s, with a goal of 2", f"{speed:.2f} times")
        report.target(delay <= 1.5, "p99 at most 1.5 times mq-bridge's", f"{delay:.2f} times")
    if ours:
        report.target(peak(ours) <= 100, "at most 100 MiB at peak", f"{peak(ours):.0f} MiB")
        report.target(failures(ours) == 0, "every request gets a 2xx", f"{failures(ours):,} did not")
