#!/usr/bin/env python3
"""A durable consumer of hookweir's events: it prints each one, and carries on where it stopped when run again."""

import argparse
import asyncio
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

import nats
from nats.aio.msg import Msg
from nats.js import JetStreamContext

# Few enough to handle within the 30 s after which JetStream delivers an unacknowledged message again.
BATCH = 10


@dataclass(frozen=True)
class Event:
    subject: str
    id: str
    type: str
    body: bytes


def handle(event: Event) -> None:
    """Your work goes here. A crash before the ack brings the event again, so make it safe to repeat."""
    # The sender chose this text; !a escapes whatever could steer a terminal or forge a line.
    print(f"{event.subject!a} id={event.id!a} type={event.type!a} bytes={len(event.body)}", flush=True)


async def read_event(jetstream: JetStreamContext, message: Msg) -> Event:
    headers = {name: unquote(value) for name, value in (message.headers or {}).items() if name.startswith("ce-")}
    body = message.data
    # A body too large for a NATS message waits in the object store.
    if reference := headers.get("ce-dataref"):
        bucket, _, name = reference.removeprefix("nats-object:").partition("/")
        store = await jetstream.object_store(bucket)
        body = (await store.get(name)).data or b""
    return Event(message.subject, headers.get("ce-id", ""), headers.get("ce-type", ""), body)


async def consume(url: str, stream: str, subject: str, name: str, count: int | None) -> None:
    async with await nats.connect(url, max_reconnect_attempts=-1) as client:
        jetstream = client.jetstream()
        subscription = await jetstream.pull_subscribe(subject, durable=name, stream=stream)
        handled = 0
        while count is None or handled < count:
            # Takes no more than it will handle: the rest would stay hidden from the next run for 30 s.
            wanted = BATCH if count is None else min(BATCH, count - handled)
            try:
                messages = await subscription.fetch(wanted)
            except TimeoutError:
                continue
            for message in messages:
                handle(await read_event(jetstream, message))
                await message.ack()  # Only now, so that a failure above loses nothing.
                handled += 1
        await client.flush()  # Sends the last acks.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--url", default="nats://127.0.0.1:4222", help="the NATS server")
    parser.add_argument("--stream", default="WEBHOOKS", help="hookweir's stream")
    parser.add_argument("--subject", default="webhooks.>", help="which events; fixed when a name is first used")
    parser.add_argument("--name", default="example", help="keeps the position; processes that share it share the work")
    parser.add_argument("--count", type=int, metavar="N", help="exit after N events")
    given = parser.parse_args()
    with suppress(KeyboardInterrupt):
        asyncio.run(consume(given.url, given.stream, given.subject, given.name, given.count))


if __name__ == "__main__":
    main()
