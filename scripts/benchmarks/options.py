"""What the command line tells every scenario."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    rounds: int
    seconds: int
    scale: float
    contenders: Sequence[str]

    def scaled(self, size: int) -> int:
        return max(1, round(size * self.scale))
