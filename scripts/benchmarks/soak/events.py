"""The soak's events. Each follows from the seed and its number, so the audit needs no stored copy."""

import random
from dataclasses import dataclass

from lib import signing
from lib.processes import MIB

# Tells the stream's copy of a first delivery from a repeat's, which could otherwise cover up a loss.
ATTEMPT_HEADER = "X-Soak-Attempt"
FIRST, REPEAT = "first", "repeat"
OVERSIZE_EVERY = 1000


@dataclass(frozen=True)
class Events:
    seed: int
    count: int

    def id(self, number: int) -> str:
        return f"soak-{self.seed}-{number}"

    def body(self, number: int) -> bytes:
        chance = random.Random(self.id(number))
        # A few are too large for NATS, so that kills also meet the object store.
        size = MIB if number % OVERSIZE_EVERY == OVERSIZE_EVERY // 2 else chance.randrange(8000)
        return b'{"action":"opened","number":%d,"text":"%b"}' % (number, chance.randbytes(size // 2).hex().encode())

    def request(self, number: int, attempt: str) -> bytes:
        body = self.body(number)
        signature = signing.github_signature(body)
        return signing.github_head(len(body), signature, self.id(number), extra={ATTEMPT_HEADER: attempt}) + body
