"""Senders that behave like providers: they retry until a 2xx, and repeat events that already had one."""

import asyncio
import random
import time
from contextlib import closing

from benchmarks.soak.events import FIRST, REPEAT, Events
from lib.daemon import Daemon
from lib.http_client import BROKEN, Connection

SENDERS = 32
REPEAT_SHARE = 0.2
PATIENCE_SECONDS = 120


class Senders:
    def __init__(self, daemon: Daemon, events: Events) -> None:
        self.allowed = 0
        """New events stop at this count and repeats go on, so that the events last for all the kills."""
        self.acknowledged: list[int] = []
        self.retries = 0
        self.repeats = 0
        self._started = 0
        self._daemon = daemon
        self._events = events
        self._chance = random.Random(events.seed)

    async def run(self) -> None:
        await asyncio.gather(*(self._send() for _ in range(SENDERS)))

    async def reach(self, count: int) -> None:
        while len(self.acknowledged) < count:
            await asyncio.sleep(0.001)

    async def _send(self) -> None:
        with closing(Connection(self._daemon.port)) as connection:
            while self._started < self._events.count:
                if self._started < self.allowed:
                    number, self._started = self._started, self._started + 1
                    await self._deliver(connection, number, FIRST)
                    self.acknowledged.append(number)
                else:
                    await asyncio.sleep(0.01)
                if self.acknowledged and self._chance.random() < REPEAT_SHARE:
                    await self._deliver(connection, self._old_event(), REPEAT)
                    self.repeats += 1

    def _old_event(self) -> int:
        # Half are recent, since those are the IDs that a crash is likeliest to forget.
        among = self.acknowledged[-200:] if self._chance.random() < 0.5 else self.acknowledged
        return self._chance.choice(among)

    async def _deliver(self, connection: Connection, number: int, attempt: str) -> None:
        request, deadline = self._events.request(number, attempt), time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            try:
                status = (await connection.send(request)).status
            except BROKEN:
                pass
            else:
                if 200 <= status < 300:
                    return
                if status != 503:
                    raise self._daemon.fault(f"answered {status} to a valid request")
            self.retries += 1
            await asyncio.sleep(0.05)
        raise self._daemon.fault(f"gave no 2xx for {self._events.id(number)} within {PATIENCE_SECONDS} s")
