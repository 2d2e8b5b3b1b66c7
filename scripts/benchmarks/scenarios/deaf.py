"""Whether clients that never read their replies can take the daemon's memory or its attention."""

import asyncio
import socket
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

from benchmarks.bodies import github_body
from benchmarks.options import Options
from benchmarks.report import Report, percentile
from lib import signing
from lib.daemon import ACCEPTED, fresh_daemon
from lib.http_client import BROKEN, send
from lib.processes import LOOPBACK

REQUESTS = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n" * 1000
PATIENCE_SECONDS = 240
DEFAULT_MEMORY_LIMIT_MIB = 128
ALLOWED_MIB = DEFAULT_MEMORY_LIMIT_MIB + 128


def run(options: Options, report: Report) -> None:
    """500 connections pipeline requests and never read, while valid requests keep coming."""
    connections, body = options.scaled(500), github_body()
    delays: list[float] = []
    turned_away = 0
    # The flood has its own thread, so that a valid request never queues behind it in this process.
    with ThreadPoolExecutor(1) as thread, fresh_daemon() as (daemon, _):
        began = time.perf_counter()
        flood = thread.submit(asyncio.run, _flood(daemon.port, connections))
        while not flood.done():
            request, start = signing.github(body, str(uuid.uuid4())), time.perf_counter()
            try:
                turned_away += send(daemon.port, request) != ACCEPTED
            except BROKEN:
                turned_away += 1
            delays.append((time.perf_counter() - start) * 1e3)
            time.sleep(0.05)
        closed, seconds, peak = flood.result(), time.perf_counter() - began, daemon.peak_mib()

    report.target(peak <= ALLOWED_MIB, f"within limits.memory and 128 MiB, so {ALLOWED_MIB} MiB", f"{peak:.0f} MiB")
    report.target(
        turned_away == 0 and max(delays) <= 1000,
        "every valid request accepted within 1 s",
        f"{turned_away} of {len(delays)} were not; p50 {percentile(delays, 50):.0f} ms, slowest {max(delays):.0f} ms",
    )
    report.target(closed == connections, "every such connection is closed", f"{closed} within {seconds:.0f} s")


async def _flood(port: int, connections: int) -> int:
    """Gives the number of connections that the daemon closed."""
    return sum(await asyncio.gather(*(_send_until_closed(port) for _ in range(connections))))


async def _send_until_closed(port: int) -> bool:
    loop = asyncio.get_running_loop()
    with socket.socket() as connection:
        connection.setblocking(False)
        await loop.sock_connect(connection, (LOOPBACK, port))
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                while True:
                    await loop.sock_sendall(connection, REQUESTS)
                    await asyncio.sleep(0)  # A send does not yield while the socket keeps up.
        except TimeoutError:
            return False
        except OSError:
            return True
