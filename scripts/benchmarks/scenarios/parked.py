"""Whether an event that NATS refuses slows the others down."""

import asyncio
import gc
import uuid

import nats

from benchmarks.bodies import github_body
from benchmarks.options import Options
from benchmarks.report import Report, percentile
from benchmarks.scenarios import steady
from lib import signing
from lib.daemon import ACCEPTED, Daemon, fresh_daemon
from lib.http_client import expect, get_json
from lib.processes import MIB

BODY_SIZE = 24 * MIB
BUCKET = "OBJ_WEBHOOKS_BODIES"
UNLIMITED = -1


def run(options: Options, report: Report) -> None:
    """As steady, while a body of 24 MiB is parked because its bucket is full, and is tried again and again."""
    events = steady.WARM_UP + steady.RATE * options.rounds * options.seconds
    with fresh_daemon() as (daemon, server):
        _post_large(daemon)
        daemon.drain()
        asyncio.run(_limit_bucket(server.url, BODY_SIZE + MIB))
        _post_large(daemon)
        daemon.wait_until("park the body", lambda: _parked(daemon) == 1, 30)

        gc.disable()  # A collection here would be booked as the daemon's delay.
        try:
            timeline = asyncio.run(steady._drive(daemon, server.url, events))
        finally:
            gc.enable()
        still_parked = _parked(daemon)
        asyncio.run(_limit_bucket(server.url, UNLIMITED))
        daemon.drain(60)
        stored = server.messages()

    delays = timeline.delays_ms(timeline.delivered)
    p50, p99, slowest = (percentile(delays, rank) for rank in (50, 99, 100))
    report.target(
        p99 < 20 and still_parked == 1,
        "p99 to a subscriber under 20 ms",
        f"p50 {p50:.1f} ms, p99 {p99:.1f} ms, slowest {slowest:.1f} ms, with {still_parked} event parked",
    )
    report.target(stored == events + 2, "the body goes out once there is room", f"{stored:,} of {events + 2:,} messages")


def _post_large(daemon: Daemon) -> None:
    expect(daemon.port, signing.github(github_body(BODY_SIZE), str(uuid.uuid4())), ACCEPTED)


def _parked(daemon: Daemon) -> int:
    return int(get_json(daemon.admin_port, "/api/sources")["backlog"]["parked"])


async def _limit_bucket(nats_url: str, max_bytes: int) -> None:
    async with await nats.connect(nats_url) as client:
        jetstream = client.jetstream()
        config = (await jetstream.stream_info(BUCKET)).config
        await jetstream.update_stream(config, max_bytes=max_bytes)
