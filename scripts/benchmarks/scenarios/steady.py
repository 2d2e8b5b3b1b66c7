"""Latency at a rate that the daemon can easily keep up with."""

import asyncio
import gc
import time
import uuid
from dataclasses import dataclass, field

import nats
from nats.aio.msg import Msg

from benchmarks.bodies import github_body
from benchmarks.machine import fsync_time
from benchmarks.options import Options
from benchmarks.report import Report, percentile
from benchmarks.wrk import CONNECTIONS
from lib import signing
from lib.daemon import ACCEPTED, Daemon, fresh_daemon
from lib.http_client import Connection
from lib.nats_server import STREAM

RATE = 1000
WARM_UP = RATE


@dataclass
class Timeline:
    """When each event, by its ID, passed each point."""

    due: dict[str, float] = field(default_factory=dict)
    sent: dict[str, float] = field(default_factory=dict)
    replied: dict[str, float] = field(default_factory=dict)
    delivered: dict[str, float] = field(default_factory=dict)

    def delays_ms(self, point: dict[str, float]) -> list[float]:
        # From when it was due, not sent: a stall must count against every event that it held up.
        return [(point[event] - due) * 1e3 for event, due in list(self.due.items())[WARM_UP:]]


def run(options: Options, report: Report) -> None:
    """An open loop at 1,000 events/s, timed to the reply and to a JetStream subscriber; memory when idle."""
    with fresh_daemon() as (daemon, server):
        time.sleep(2)  # Lets start-up work end.
        idle = daemon.rss_mib()
        gc.disable()  # A collection here would be booked as the daemon's delay.
        try:
            timeline = asyncio.run(_drive(daemon, server.url, WARM_UP + RATE * options.rounds * options.seconds))
        finally:
            gc.enable()
        after = daemon.rss_mib()

    reply, subscriber = timeline.delays_ms(timeline.replied), timeline.delays_ms(timeline.delivered)
    points = {"Sent (the generator's lag)": timeline.delays_ms(timeline.sent), "Reply": reply, "Subscriber": subscriber}
    report.text(f"{len(reply):,} events. fsync: {fsync_time()}.")
    rows = [[name, *(f"{percentile(ms, rank):.2f}" for rank in (50, 99, 100))] for name, ms in points.items()]
    report.table(["From due time to", "p50 ms", "p99 ms", "Slowest ms"], rows)
    for name, delays, limit in (("the reply", reply, 10), ("a subscriber", subscriber, 20)):
        p99 = percentile(delays, 99)
        report.target(p99 < limit, f"p99 to {name} under {limit} ms", f"{p99:.1f} ms")
    report.target(idle <= 30, "at most 30 MiB idle", f"{idle:.0f} MiB before the load, {after:.0f} MiB just after")


async def _drive(daemon: Daemon, nats_url: str, events: int) -> Timeline:
    timeline = Timeline()
    body = github_body()
    signature = signing.github_signature(body)
    pool: asyncio.Queue[Connection] = asyncio.Queue()
    for _ in range(CONNECTIONS):
        pool.put_nowait(Connection(daemon.port))

    async def receive(message: Msg) -> None:
        timeline.delivered[(message.headers or {})["ce-id"]] = time.perf_counter()

    async def post(event: str) -> None:
        connection = await pool.get()
        try:
            timeline.sent[event] = time.perf_counter()
            reply = await connection.send(signing.github_head(len(body), signature, event) + body)
            timeline.replied[event] = time.perf_counter()
        finally:
            pool.put_nowait(connection)
        if reply != ACCEPTED:
            raise daemon.fault(f"answered {reply}")

    async with await nats.connect(nats_url) as client:
        await client.jetstream().subscribe("webhooks.>", stream=STREAM, cb=receive, ordered_consumer=True)
        posts: list[asyncio.Task[None]] = []
        start = time.perf_counter()
        for number in range(events):
            event = str(uuid.uuid4())
            timeline.due[event] = start + number / RATE
            await asyncio.sleep(timeline.due[event] - time.perf_counter())
            posts.append(asyncio.create_task(post(event)))
        for task in posts:  # Not gather, whose set-up for so many would delay the last replies.
            await task
        await asyncio.to_thread(daemon.wait_until, "deliver every event", lambda: timeline.due.keys() <= timeline.delivered.keys(), 30)
    while not pool.empty():
        pool.get_nowait().close()
    return timeline
