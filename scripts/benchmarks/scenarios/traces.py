"""What traces cost, with a collector that works and with one that hangs."""

import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from statistics import median
from threading import Thread
from unittest.mock import patch

from benchmarks import wrk
from benchmarks.options import Options
from benchmarks.report import Report, progress
from benchmarks.throughput import Round, failures, measure, tabulate
from lib.daemon import fresh_daemon
from lib.processes import LOOPBACK, Fault

ENDPOINT = "OTEL_EXPORTER_OTLP_ENDPOINT"
UNSET, WORKING, HANGING = "None", "To a collector", "To a collector that never answers"
# Rounds of one and the same set-up differ by about this much.
NOISE = 0.1


class Collector(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    exports = 0

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        Collector.exports += 1
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


def run(options: Options, report: Report) -> None:
    """7.5 KB events without traces, and with two spans for each."""
    with _collector() as working, socket.create_server((LOOPBACK, 0)) as deaf:
        variables = {UNSET: {}, WORKING: {ENDPOINT: _url(working)}, HANGING: {ENDPOINT: _url(deaf.getsockname()[1])}}
        results: dict[str, list[Round]] = {name: [] for name in variables}
        for number in range(options.rounds):
            progress(f"round {number + 1}")
            for name in list(variables)[:: -1 if number % 2 else 1]:
                results[name].append(_round(variables[name], options.seconds))
    if Collector.exports == 0:
        raise Fault("the collector got no span")

    tabulate(report, "Traces", results)
    shares = {
        name: median(own.rate / base.rate for base, own in zip(results[UNSET], results[name], strict=True))
        for name in (WORKING, HANGING)
    }
    measured = f"{shares[HANGING]:.0%} of the rate without traces, against {shares[WORKING]:.0%}"
    report.target(shares[HANGING] >= shares[WORKING] - NOISE, "a collector that hangs slows nothing down", measured)
    refused = sum(map(failures, results.values()))
    report.target(refused == 0, "every request gets a 2xx", f"{refused:,} did not")


def _url(port: int) -> str:
    return f"http://{LOOPBACK}:{port}"


@contextmanager
def _collector() -> Iterator[int]:
    """Gives its port."""
    with ThreadingHTTPServer((LOOPBACK, 0), Collector) as server:
        Thread(target=server.serve_forever).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def _round(variables: Mapping[str, str], seconds: int) -> Round:
    others = {name: value for name, value in os.environ.items() if not name.startswith("OTEL_")}
    with patch.dict(os.environ, {**others, **variables}, clear=True), fresh_daemon() as (daemon, nats):
        wrk.run(daemon, wrk.github_load(), seconds=1)  # Warm-up.
        return measure(daemon, nats, wrk.github_load(), seconds)
