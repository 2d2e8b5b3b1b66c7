"""The seeded plan of kills, and carrying it out."""

import asyncio
import random
import sys
from dataclasses import dataclass

from benchmarks.soak.senders import Senders
from lib.daemon import Daemon
from lib.nats_server import NatsServer
from lib.processes import Server

DUPLICATE_WINDOW_SECONDS = 1


@dataclass(frozen=True)
class Kill:
    victims: tuple[Server, ...]
    after_events: int
    slice_end: int
    downtime: float
    settle: bool


def plan(daemon: Daemon, nats: NatsServer, events: int, kills: int, seed: int) -> list[Kill]:
    """One kill in each slice of the events, with a last slice left over."""
    chance = random.Random(seed)
    # Dealt from a deck rather than drawn, so that even six kills have each kind with a short and a long downtime.
    deck: list[tuple[tuple[Server, ...], bool]] = []
    planned: list[Kill] = []
    for number in range(kills):
        if not deck:
            both = (daemon, nats) if chance.random() < 0.5 else (nats, daemon)
            deck = [(victims, long) for victims in ((daemon,), (nats,), both) for long in (False, True)]
            chance.shuffle(deck)
        victims, long = deck.pop()
        start, end = events * number // (kills + 1), events * (number + 1) // (kills + 1)
        after = start + int((end - start) * chance.uniform(0.1, 0.8))
        downtime = DUPLICATE_WINDOW_SECONDS * (chance.uniform(1.2, 2.5) if long else chance.uniform(0, 0.3))
        planned.append(Kill(victims, after, end, downtime, settle=chance.random() < 0.7))
    return planned


async def carry_out(kills: list[Kill], senders: Senders, daemon: Daemon) -> None:
    for number, kill in enumerate(kills, start=1):
        senders.allowed = kill.slice_end
        await senders.reach(kill.after_events)
        for victim in kill.victims:
            victim.kill()
        names = " and ".join(victim.name for victim in kill.victims)
        print(f"kill {number}: {names} at event {kill.after_events}, down for {kill.downtime:.1f} s", file=sys.stderr)
        await asyncio.sleep(kill.downtime)
        for victim in kill.victims:
            await asyncio.to_thread(victim.start)
        # After a drain the next kill meets a relay at work; without one it meets the recovery.
        if kill.settle:
            await asyncio.to_thread(daemon.drain, 120)
