"""Sends events through seeded kill -9s of the daemon and of NATS. Exits 1 unless each is in the stream once, intact."""

import argparse
import asyncio
import sys
import time
from collections import Counter

from benchmarks.soak import kills
from benchmarks.soak.audit import audit
from benchmarks.soak.events import Events
from benchmarks.soak.senders import Senders
from lib.daemon import Daemon, fresh_daemon
from lib.processes import Fault, clean_up_on_sigterm


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--events", type=int, default=100_000, help="distinct events (default: 100000)")
    parser.add_argument("--kills", type=int, default=50, help="of the daemon, NATS or both (default: 50)")
    parser.add_argument("--seed", type=int, default=1, help="fixes the bodies and the plan of kills (default: 1)")
    given = parser.parse_args()
    if given.kills < 0 or given.events < 100 * (given.kills + 1):
        parser.error("kills must land under load: give --kills of 0 or more, and 100 events for each and 100 besides")
    return given


async def send_through(planned: list[kills.Kill], events: Events, daemon: Daemon) -> Senders:
    senders = Senders(daemon, events)

    async def disturb() -> None:
        await kills.carry_out(planned, senders, daemon)
        senders.allowed = events.count

    await asyncio.gather(senders.run(), disturb())
    return senders


def main() -> int:
    given = parse_arguments()
    clean_up_on_sigterm()
    events, start = Events(given.seed, given.events), time.monotonic()
    # With so short a window, JetStream's own deduplication cannot hide a fault of the daemon's.
    with fresh_daemon(duplicate_window=f"{kills.DUPLICATE_WINDOW_SECONDS}s") as (daemon, nats):
        planned = kills.plan(daemon, nats, given.events, given.kills, given.seed)
        senders = asyncio.run(send_through(planned, events, daemon))
        daemon.drain()
        found = asyncio.run(audit(nats.url, events))

    kinds = Counter("both" if len(kill.victims) > 1 else kill.victims[0].name for kill in planned)
    long = sum(kill.downtime > kills.DUPLICATE_WINDOW_SECONDS for kill in planned)
    print(f"seed {given.seed}, {time.monotonic() - start:.0f} s")
    print(f"kills: {len(planned)} (hookweir {kinds['hookweir']}, NATS {kinds['nats']}, both {kinds['both']})")
    print(f"downtimes longer than the duplicate window: {long}")
    print(f"events: {len(senders.acknowledged)}, with {senders.repeats} repeats and {senders.retries} retries")
    print(f"messages: {found.messages}")
    for name, ids in (("wrong", found.wrong), ("lost", found.lost), ("doubled", found.doubled)):
        print(f"{name}: {len(ids)}" + (f", such as {', '.join(ids[:10])}" if ids else ""))
    return 1 if found.lost or found.doubled or found.wrong else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Fault as fault:
        sys.exit(f"The soak failed: {fault}")
