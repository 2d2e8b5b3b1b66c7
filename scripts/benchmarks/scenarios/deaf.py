"""Whether clients that never read their replies can take the daemon's memory or its attention."""

import asyncio
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.options import Options
from benchmarks.probe import probe_until
from benchmarks.report import Report
from lib.daemon import fresh_daemon
from lib.processes import LOOPBACK

REQUESTS = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n" * 1000
PATIENCE_SECONDS = 240
DEFAULT_MEMORY_LIMIT_MIB = 128
ALLOWED_MIB = DEFAULT_MEMORY_LIMIT_MIB + 128


def run(options: Options, report: Report) -> None:
    """500 connections pipeline requests and never read, while valid requests keep coming."""
    connections = options.scaled(500)
    # The flood has its own thread, so that a valid request never queues behind it in this process.
    with ThreadPoolExecutor(1) as thread, fresh_daemon() as (daemon, _):
        began = time.perf_counter()
        flood = thread.submit(asyncio.run, _flood(daemon.port, connections))
        probes = probe_until(flood.done, daemon.port)
        closed, seconds, peak = flood.result(), time.perf_counter() - began, daemon.peak_mib()

    report.target(peak <= ALLOWED_MIB, f"within limits.memory and 128 MiB, so {ALLOWED_MIB} MiB", f"{peak:.0f} MiB")
    probes.judge(report)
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
