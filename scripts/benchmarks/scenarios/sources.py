"""What a large config costs."""

from benchmarks import wrk
from benchmarks.bodies import github_body
from benchmarks.options import Options
from benchmarks.report import Report
from benchmarks.throughput import Round, failures, measure, median_cpu, tabulate
from lib import signing
from lib.daemon import fresh_daemon

# Rounds of one and the same set-up differ by about this much.
NOISE = 0.1


def run(options: Options, report: Report) -> None:
    """One source against 1,000, each with its own secret and all in use."""
    results: dict[int, list[Round]] = {1: [], max(2, options.scaled(1000)): []}
    for number in range(options.rounds):
        for count, rounds in list(results.items())[:: -1 if number % 2 else 1]:
            rounds.append(_round(count, options.seconds))

    tabulate(report, "Sources", {f"{count:,}": rounds for count, rounds in results.items()})
    one, many = results.values()
    cost = median_cpu(many) / median_cpu(one)
    report.target(cost <= 1 + NOISE, f"no more CPU time an event, within {NOISE:.0%}", f"{cost:.2f} times")
    report.target(failures(one + many) == 0, "every request gets a 2xx", f"{failures(one + many):,} did not")


def _round(count: int, seconds: int) -> Round:
    body = github_body()
    secrets = {f"team-{number:04}": f"{signing.SECRET}-{number}" for number in range(count)}
    head = signing.github_head(len(body), wrk.column(2), wrk.FRESH_ID, source=wrk.column(1))
    load = wrk.Load(head + body, [(name, signing.github_signature(body, secret)) for name, secret in secrets.items()])
    sources = {name: {"provider": "github", "secret": secret} for name, secret in secrets.items()}
    with fresh_daemon(sources) as (daemon, nats):
        wrk.run(daemon, load, seconds=1)  # Warm-up.
        return measure(daemon, nats, load, seconds)
