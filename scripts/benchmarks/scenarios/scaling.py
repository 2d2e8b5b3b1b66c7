"""Whether any part of a request costs more than in proportion to its size."""

import random
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from statistics import median

from benchmarks.bodies import github_body, stripe_body
from benchmarks.options import Options
from benchmarks.report import Report
from lib import signing
from lib.daemon import ACCEPTED, fresh_daemon
from lib.http_client import expect
from lib.processes import MIB

REQUESTS = 7
# Four times the input costs 4 times as much if linear and 16 if quadratic.
LIMIT = 8
# Allocators take memory in steps, so a smaller rise says nothing.
MEMORY_FLOOR_MIB = 2

Maker = Callable[[int], bytes]


@dataclass(frozen=True)
class Cost:
    ms: float
    mib: float


def run(options: Options, report: Report) -> None:
    """Time and memory at n, 2n and 4n of body size, JSON nesting, form fields and signatures in a header."""
    dimensions: dict[str, tuple[Maker, int]] = {
        "Body bytes": (_large, 4 * MIB),
        "JSON nesting": (_nested, 250_000),
        "Form fields": (_form, 20_000),  # 4n must stay under the 100,000 fields that the daemon will sort.
        "Signatures": (_signatures, 400),  # 4n must fit in the 128 KiB that a request's head may take.
    }
    results = {
        name: {size: _cost(make, size) for size in (options.scaled(n) * factor for factor in (1, 2, 4))}
        for name, (make, n) in dimensions.items()
    }

    report.text(f"A fresh daemon for each row, and the median of {REQUESTS} valid requests, one at a time.")
    rows = [
        [name, f"{size:,}", f"{cost.ms:.1f}", f"{cost.mib:.1f}"]
        for name, costs in results.items()
        for size, cost in costs.items()
    ]
    report.table(["Growing", "Size", "Reply ms", "Peak rise MiB"], rows)
    for name, costs in results.items():
        small, _, large = costs.values()
        slower, bigger = large.ms / small.ms, large.mib / max(small.mib, MEMORY_FLOOR_MIB)
        measured = f"{slower:.1f} times the time, {bigger:.1f} times the memory"
        report.target(
            max(slower, bigger) < LIMIT, f"{name}: linear, taken as under {LIMIT} times from n to 4n", measured
        )


def _cost(make: Maker, size: int) -> Cost:
    times: list[float] = []
    with fresh_daemon() as (daemon, _):
        # Keeps what any first request costs out of the figures.
        expect(daemon.port, make(1), ACCEPTED)
        daemon.drain()
        daemon.reset_peak()
        before = daemon.rss_mib()
        for request in [make(size) for _ in range(REQUESTS)]:
            start = time.perf_counter()
            expect(daemon.port, request, ACCEPTED)
            times.append((time.perf_counter() - start) * 1e3)
            daemon.drain()
        return Cost(median(times), daemon.peak_mib() - before)


_body = cache(github_body)


def _large(size: int) -> bytes:
    return signing.github(_body(max(size, 1000)), str(uuid.uuid4()))


def _nested(depth: int) -> bytes:
    # `action` is last, so finding the type means getting through all of the nesting.
    return signing.github(b'{"deep":%b,"action":"opened"}' % (b"[" * depth + b"]" * depth), str(uuid.uuid4()))


def _form(count: int) -> bytes:
    # Shuffled, because Twilio's scheme sorts them.
    fields = {f"Field{number:07}": "some value" for number in random.sample(range(count), count)}
    return signing.twilio(fields | {"MessageStatus": "delivered"}, str(uuid.uuid4()))


def _signatures(count: int) -> bytes:
    body, now = stripe_body(f"evt_{uuid.uuid4().hex}"), int(time.time())
    wrong = [random.randbytes(32).hex() for _ in range(count - 1)]
    return signing.stripe_head(len(body), now, [*wrong, signing.stripe_signature(body, now)]) + body
