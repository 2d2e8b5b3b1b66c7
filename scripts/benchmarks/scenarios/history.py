"""How quickly a long stream can be searched."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import product
from statistics import median
from typing import Any
from urllib.parse import urlencode

from benchmarks import wrk
from benchmarks.bodies import TINY
from benchmarks.options import Options
from benchmarks.report import Report, progress
from lib import signing
from lib.daemon import ACCEPTED, Daemon, fresh_daemon
from lib.http_client import expect, get_json
from lib.nats_server import NatsServer
from lib.processes import Fault

BUSY_SOURCES = ("app", "docs", "infra", "site")
COMMON_TYPES = ("push", "status", "create", "delete", "fork")
PAGE = 50
SLICES = 10
TRIES = 5


@dataclass(frozen=True)
class Query:
    name: str
    filters: Mapping[str, str]
    expected: int


def run(options: Options, report: Report) -> None:
    """Pages and look-ups from GET /api/events with 1 million events in the stream."""
    sources = {name: {"provider": "github", "secret": signing.SECRET} for name in (*BUSY_SOURCES, "retired")}
    with fresh_daemon(sources) as (daemon, nats):
        marks = _fill(daemon, nats, options.scaled(1_000_000))
        report.text(
            f"{nats.messages():,} events with tiny bodies. Each query runs {TRIES} times; its answer is checked."
        )
        before = str(_ask(daemon, Query("First page", {"source": "app"}, PAGE))["next"])
        queries = [
            Query("Newest", {}, PAGE),
            Query("Busy source", {"source": "app"}, PAGE),
            Query("Busy source, next page", {"source": "app", "before": before}, PAGE),
            Query("Source with only old events", {"source": "retired"}, PAGE),
            Query("Common type", {"type": "push"}, PAGE),
            Query("Rare type", {"type": "public"}, SLICES),
            Query("Type with only old events", {"type": "gollum"}, PAGE),
            Query("Source and rare type", {"source": "app", "type": "public"}, SLICES),
            Query("Since the last tenth", {"since": marks[-2]}, PAGE),
            Query("Until the first tenth", {"until": marks[1]}, PAGE),
            Query("A tenth in the middle", {"since": marks[4], "until": marks[5]}, PAGE),
            Query("Oldest ID", {"id": "old-0"}, 1),
            Query("ID in the middle, with source", {"source": "app", "id": "rare-5"}, 1),
            Query("Unknown ID", {"id": "never-sent"}, 0),
        ]
        results = [(query, [_time_ms(daemon, query) for _ in range(TRIES)]) for query in queries]

    rows = [[query.name, str(query.expected), f"{median(ms):.1f}", f"{max(ms):.1f}"] for query, ms in results]
    report.table(["Query", "Events", "Median ms", "Slowest ms"], rows)
    slowest, name = max((max(ms), query.name) for query, ms in results)
    report.target(slowest < 200, "every query under 200 ms", f"{slowest:.0f} ms for the slowest: {name}")


def _fill(daemon: Daemon, nats: NatsServer, events: int) -> list[str]:
    """Returns the time before each slice of the events, and after the last."""
    for number in range(2 * PAGE):
        expect(daemon.port, signing.github(TINY, f"old-{number}", source="retired", event="gollum"), ACCEPTED)
    template = signing.github(TINY, wrk.FRESH_ID, source=wrk.column(1), event=wrk.column(2))
    load = wrk.Load(template, list(product(BUSY_SOURCES, COMMON_TYPES)))
    marks = [_now()]
    progress(f"filling to {events:,} events")
    for number in range(1, SLICES + 1):
        expect(daemon.port, signing.github(TINY, f"rare-{number}", source="app", event="public"), ACCEPTED)
        wrk.fill(daemon, load, lambda: nats.messages() + daemon.backlog().events >= events * number / SLICES)
        daemon.drain()
        marks.append(_now())
    return marks


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _time_ms(daemon: Daemon, query: Query) -> float:
    start = time.perf_counter()
    _ask(daemon, query)
    return (time.perf_counter() - start) * 1e3


def _ask(daemon: Daemon, query: Query) -> Any:
    page = get_json(daemon.admin_port, f"/api/events?{urlencode(query.filters)}")
    events = page["events"]
    if len(events) != query.expected:
        raise Fault(f"{query.name}: {query.filters} gave {len(events)} events, not {query.expected}")
    for event, (name, value) in product(events, query.filters.items()):
        if not _matches(event, name, value):
            raise Fault(f"{query.name}: {event} does not match {name}={value}")
    sequences = [event["sequence"] for event in events]
    if sequences != sorted(set(sequences), reverse=True):
        raise Fault(f"{query.name}: not newest first: {sequences}")
    return page


def _matches(event: Mapping[str, Any], name: str, value: str) -> bool:
    match name:
        case "since":
            return datetime.fromisoformat(event["time"]) >= datetime.fromisoformat(value)
        case "until":
            return datetime.fromisoformat(event["time"]) <= datetime.fromisoformat(value)
        case "before":
            return int(event["sequence"]) < int(value)
        case _:
            return str(event[name]) == value
