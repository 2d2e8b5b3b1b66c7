"""Reads the whole stream and compares it with what was sent."""

from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass
from urllib.parse import unquote

import nats
from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.api import AckPolicy, ConsumerConfig
from nats.js.errors import NotFoundError

from benchmarks.soak.events import ATTEMPT_HEADER, FIRST, Events
from lib.nats_server import STREAM


@dataclass(frozen=True)
class Audit:
    messages: int
    lost: list[str]
    """Events whose first delivery is not in the stream with its exact body."""
    doubled: list[str]
    wrong: list[str]
    """Messages with an unknown ID, or a body that is changed or missing."""


async def audit(nats_url: str, events: Events) -> Audit:
    numbers = {events.id(number): number for number in range(events.count)}
    copies: Counter[str] = Counter()
    intact: set[str] = set()
    wrong: list[str] = []
    async with await nats.connect(nats_url) as client:
        jetstream = client.jetstream()
        async for message in _whole_stream(jetstream):
            headers = {name.lower(): unquote(value) for name, value in (message.headers or {}).items()}
            event = headers.get("ce-id", "(no ID)")
            copies[event] += 1
            reference = headers.get("ce-dataref")
            body = await _stored_body(jetstream, reference) if reference else message.data
            if event not in numbers or body != events.body(numbers[event]):
                wrong.append(event)
            elif headers.get(f"http-{ATTEMPT_HEADER.lower()}") == FIRST:
                intact.add(event)
    lost = [event for event in numbers if event not in intact]
    return Audit(copies.total(), lost, [event for event, count in copies.items() if count > 1], wrong)


async def _whole_stream(jetstream: JetStreamContext) -> AsyncIterator[Msg]:
    left = (await jetstream.stream_info(STREAM)).state.messages
    config = ConsumerConfig(ack_policy=AckPolicy.EXPLICIT, ack_wait=600)
    reader = await jetstream.pull_subscribe("webhooks.>", durable="audit", stream=STREAM, config=config)
    while left > 0:
        for message in await reader.fetch(min(left, 500), timeout=30):
            left -= 1
            yield message
            await message.ack()


async def _stored_body(jetstream: JetStreamContext, reference: str) -> bytes | None:
    bucket, _, name = reference.removeprefix("nats-object:").partition("/")
    try:
        return (await (await jetstream.object_store(bucket)).get(name)).data
    except NotFoundError:
        return None
