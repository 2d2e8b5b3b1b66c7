"""Markdown on stdout, progress on stderr."""

import math
import sys
from collections.abc import Iterable, Sequence


class Report:
    def __init__(self) -> None:
        self.missed = 0

    def text(self, paragraph: str) -> None:
        print(f"\n{paragraph}", flush=True)

    def table(self, head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        lines = [head, ["---"] * len(head), *rows]
        self.text("\n".join(f"| {' | '.join(cells)} |" for cells in lines) + "\n")

    def target(self, met: bool, target: str, measured: str) -> None:
        self.missed += not met
        print(f"- Target {'met' if met else '**missed**'}: {target} ({measured}).", flush=True)


def progress(step: str) -> None:
    print(f"... {step}", file=sys.stderr, flush=True)


def percentile(values: Iterable[float], percent: float) -> float:
    """By nearest rank, so the answer is a value that was seen."""
    ordered = sorted(values)
    return ordered[math.ceil(len(ordered) * percent / 100) - 1]
