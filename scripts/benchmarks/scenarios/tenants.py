"""What 50,000 sources that were made through the API cost."""

import http.client
import json
import random
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median, quantiles

from benchmarks import wrk
from benchmarks.bodies import TINY, github_body
from benchmarks.options import Options
from benchmarks.report import Report, percentile, progress
from benchmarks.throughput import Round, failures, measure, tabulate
from lib import signing
from lib.daemon import ACCEPTED, Daemon
from lib.http_client import TIMEOUT, expect, send
from lib.nats_server import NatsServer
from lib.processes import LOOPBACK, Fault, work_folder

SOURCES = 50_000
FEW = 10
MOST_MIB = 256
READY_SECONDS = 5
EVENT_COST = 1.15
CHANGES_A_TURN = 100
TIMED_ARRIVALS = 40
# Long enough for every source to get an event.
WARM_UP_SECONDS = 10
# Turns of one and the same set-up differ by about this much.
NOISE = 0.1


@dataclass(frozen=True)
class Site:
    """A node that has `count` sources, and its NATS."""

    daemon: Daemon
    nats: NatsServer
    count: int


def run(options: Options, report: Report) -> None:
    """50,000 sources from the API, each with its own secret: an event, a change, a start and memory."""
    with ExitStack() as stack:
        one, few, many = (stack.enter_context(_site(count)) for count in (1, FEW, max(FEW, options.scaled(SOURCES))))
        report.text(f"With {many.count:,} sources, the idle node has {many.daemon.rss_mib():.0f} MiB.")
        _changes(few, many, options, report)
        _starts(many, report)
        _events(one, many, options, report)


def _name(number: int) -> str:
    return f"shop-{number:05}"


def _secret(number: int) -> str:
    return f"{signing.SECRET}-{number}"


def _node(folder: Path, nats: NatsServer) -> Daemon:
    daemon = Daemon(folder, {"url": nats.url}, {})
    config = folder / "config.yaml"
    settings = json.loads(config.read_text())
    settings["admin"]["secrets_key"] = "5a" * 32
    config.write_text(json.dumps(settings))
    return daemon


@contextmanager
def _site(count: int) -> Iterator[Site]:
    progress(f"making {count:,} sources")
    with work_folder() as folder, NatsServer(folder) as nats, _node(folder, nats) as daemon:
        daemon.wait_until("create its stream", nats.has_stream, seconds=30)
        _put(daemon, {number: _secret(number) for number in range(count)})
        yield Site(daemon, nats, count)


def _put(daemon: Daemon, secrets: dict[int, str]) -> list[float]:
    """Gives the milliseconds that each took."""
    times = []
    with closing(http.client.HTTPConnection(LOOPBACK, daemon.admin_port, timeout=TIMEOUT)) as connection:
        for number, secret in secrets.items():
            keys = json.dumps({"provider": "github", "secret": secret}).encode()
            start = time.perf_counter()
            connection.request("PUT", f"/api/sources/{_name(number)}", keys, {"Content-Type": "application/json"})
            reply = connection.getresponse()
            body = reply.read()
            times.append((time.perf_counter() - start) * 1e3)
            if reply.status not in (200, 201):
                raise Fault(f"a PUT got {reply.status}: {body[:300]!r}")
    return times


def _event(number: int, secret: str) -> bytes:
    signature = signing.github_signature(TINY, secret)
    return signing.github_head(len(TINY), signature, str(uuid.uuid4()), source=_name(number)) + TINY


def _changes(few: Site, many: Site, options: Options, report: Report) -> None:
    choice = random.Random(1)
    times: dict[int, list[float]] = {few.count: [], many.count: []}
    for turn in range(10 * options.rounds):
        for site in (few, many)[:: -1 if turn % 2 else 1]:
            for _ in range(CHANGES_A_TURN // FEW):
                numbers = choice.sample(range(site.count), FEW)
                times[site.count] += _put(site.daemon, {number: _secret(number) for number in numbers})
    rows = [[f"{count:,}", f"{median(own):.2f}", f"{percentile(own, 99):.2f}"] for count, own in times.items()]
    report.table(["Sources", "A change: p50 ms", "p99 ms"], rows)
    cost = median(times[many.count]) / median(times[few.count])
    report.target(cost <= 1 + NOISE, f"a change takes no longer than with {FEW}, within {NOISE:.0%}", f"{cost:.2f} times")


def _starts(site: Site, report: Report) -> None:
    site.daemon.kill()
    _start(site.daemon, site, "after kill -9", report)
    with work_folder() as folder, ExitStack() as stack:
        other = stack.push(_node(folder, site.nats))
        _start(other, site, "on an empty disk", report)
        _arrivals(site, other, report)
        highest = other.peak_mib()
        report.target(highest <= MOST_MIB, f"at most {MOST_MIB} MiB on that node", f"{highest:.0f} MiB")


def _start(daemon: Daemon, site: Site, how: str, report: Report) -> None:
    start = time.perf_counter()
    daemon.start()
    # A quick start that lacks sources is worth nothing.
    for number in random.Random(2).sample(range(site.count), FEW) + [site.count - 1]:
        expect(daemon.port, _event(number, _secret(number)), ACCEPTED)
    seconds = time.perf_counter() - start
    report.target(seconds <= READY_SECONDS, f"serving within {READY_SECONDS} s of a start {how}", f"{seconds:.2f} s")


def _arrivals(site: Site, other: Daemon, report: Report) -> None:
    """How long a new secret takes from the start of its PUT to the first request that another node accepts."""
    pauses = random.Random(3)
    times = []
    for turn in range(TIMED_ARRIVALS):
        time.sleep(pauses.uniform(0, 0.25))
        start = time.perf_counter()
        _put(site.daemon, {0: f"new-{turn}"})
        _wait_for_secret(other, f"new-{turn}")
        times.append((time.perf_counter() - start) * 1e3)
    _put(site.daemon, {0: _secret(0)})
    measured = f"p50 {median(times):.0f} ms, slowest {max(times):.0f} ms"
    report.target(max(times) <= 1000, "a change reaches another node within 1 s", measured)


def _wait_for_secret(daemon: Daemon, secret: str) -> None:
    daemon.wait_until("take the new secret", lambda: send(daemon.port, _event(0, secret)) == ACCEPTED, seconds=10)


def _load(rows: int, sources: int) -> wrk.Load:
    """wrk gets as many rows for one source as for all, since their number alone slows it."""
    body = github_body()
    head = signing.github_head(len(body), wrk.column(2), wrk.FRESH_ID, source=wrk.column(1))
    senders = [(_name(number), signing.github_signature(body, _secret(number))) for number in range(sources)]
    turns = [senders[row % sources] for row in range(rows)]
    random.Random(4).shuffle(turns)
    return wrk.Load(head + body, turns)


def _events(one: Site, many: Site, options: Options, report: Report) -> None:
    """The machine's speed drifts, so each short turn is paired with one of the single source."""
    single = _load(many.count, 1)
    loads = {"one in use": single, "all in use": _load(many.count, many.count)}
    wrk.run(one.daemon, single, WARM_UP_SECONDS)
    wrk.run(many.daemon, loads["all in use"], WARM_UP_SECONDS)
    # Later the index of IDs adds to it, by more the longer the benchmark runs.
    highest = many.daemon.peak_mib()

    def turn(site: Site, load: wrk.Load) -> Round:
        one.daemon.drain()
        many.daemon.drain()
        return measure(site.daemon, site.nats, load, seconds=1)

    pairs: dict[str, list[tuple[Round, Round]]] = {name: [] for name in loads}
    for number in range(max(2, options.rounds * options.seconds)):
        progress(f"events, turn {number + 1}")
        for name, load in loads.items():
            if number % 2:
                pairs[name].append((turn(one, single), turn(many, load)))
            else:
                own = turn(many, load)
                pairs[name].append((turn(one, single), own))

    results = {"1": [base for own in pairs.values() for base, _ in own]}
    results |= {f"{many.count:,}, {name}": [own for _, own in both] for name, both in pairs.items()}
    tabulate(report, "Sources", results)
    for name, both in pairs.items():
        low, cost, high = quantiles([own.cpu_us / base.cpu_us for base, own in both], n=4)
        measured = f"{cost:.2f} times; half of the pairs lie between {low:.2f} and {high:.2f}"
        report.target(cost <= EVENT_COST, f"{name}: an event's CPU time within {EVENT_COST - 1:.0%}", measured)
    measured = f"{highest:.0f} MiB; {many.daemon.peak_mib():.0f} MiB in the end, with {many.nats.messages():,} IDs"
    report.target(highest <= MOST_MIB, f"at most {MOST_MIB} MiB with all in use", measured)
    refused = sum(map(failures, results.values()))
    report.target(refused == 0, "every request gets a 2xx", f"{refused:,} did not")
