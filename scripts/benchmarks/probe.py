"""Valid requests, sent one by one while a flood runs."""

import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field

from benchmarks.bodies import github_body
from benchmarks.report import Report, percentile
from lib import signing
from lib.daemon import ACCEPTED
from lib.http_client import BROKEN, send

PAUSE_SECONDS = 0.05


@dataclass
class Probes:
    delays_ms: list[float] = field(default_factory=list)
    turned_away: int = 0

    def accepted(self) -> int:
        return len(self.delays_ms) - self.turned_away

    def judge(self, report: Report) -> None:
        p50, slowest = percentile(self.delays_ms, 50), max(self.delays_ms)
        report.target(
            self.turned_away == 0 and slowest <= 1000,
            "every small request accepted within 1 s",
            f"{self.turned_away} of {len(self.delays_ms)} were not; p50 {p50:.0f} ms, slowest {slowest:.0f} ms",
        )


def probe_until(is_over: Callable[[], bool], port: int) -> Probes:
    probes, body = Probes(), github_body()
    while not is_over():
        request, start = signing.github(body, str(uuid.uuid4())), time.perf_counter()
        try:
            probes.turned_away += send(port, request) != ACCEPTED
        except BROKEN:
            probes.turned_away += 1
        probes.delays_ms.append((time.perf_counter() - start) * 1e3)
        time.sleep(PAUSE_SECONDS)
    return probes
