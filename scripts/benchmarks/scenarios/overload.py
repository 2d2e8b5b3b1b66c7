"""Whether the memory budget holds, and small requests get past big ones."""

import asyncio
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from benchmarks.bodies import github_body
from benchmarks.options import Options
from benchmarks.probe import probe_until
from benchmarks.report import Report
from lib import signing
from lib.daemon import fresh_daemon
from lib.http_client import BROKEN, read_reply
from lib.processes import LOOPBACK, MIB

CHUNK = 256 * 1024
HOLD_SECONDS = 2
PATIENCE_SECONDS = 90


def run(options: Options, report: Report) -> None:
    """500 connections each send a valid 25 MiB body at once, while small requests keep coming."""
    connections, big = options.scaled(500), github_body(25 * MIB)
    # The flood has its own thread, so that a small request never queues behind it in this process.
    with ThreadPoolExecutor(1) as thread, fresh_daemon() as (daemon, nats):
        flood = thread.submit(asyncio.run, _flood(daemon.port, big, connections))
        probes = probe_until(flood.done, daemon.port)
        endings = flood.result()
        daemon.drain()  # Relaying the big bodies takes memory too.
        peak, stored = daemon.peak_mib(), nats.messages()

    report.text(f"Each holds back its last byte for {HOLD_SECONDS} s, so they overlap. 503s and resets are expected.")
    report.table(["Big request ended with", "Count"], [[how, str(count)] for how, count in sorted(endings.items())])
    report.target(peak < 512, "under 512 MiB", f"{peak:.0f} MiB")
    probes.judge(report)
    accepted = endings["200"] + probes.accepted()
    report.target(endings["200"] > 0, "some big requests get through", f"{endings['200']} did")
    report.target(stored >= accepted, "what got a 2xx reaches the stream", f"{accepted} replies, {stored} messages")


async def _flood(port: int, body: bytes, connections: int) -> Counter[str]:
    signature = signing.github_signature(body)
    heads = [signing.github_head(len(body), signature, str(uuid.uuid4())) for _ in range(connections)]
    return Counter(await asyncio.gather(*(_post(port, head, memoryview(body)) for head in heads)))


async def _post(port: int, head: bytes, body: memoryview) -> str:
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            reader, writer = await asyncio.open_connection(LOOPBACK, port)
            # Reads while it writes, since a refusal may come long before the body is through.
            upload = asyncio.create_task(_upload(writer, head, body))
            try:
                return str((await read_reply(reader)).status)
            finally:
                upload.cancel()
                writer.transport.abort()
    except TimeoutError:
        return "no reply"
    except BROKEN:
        return "reset"


async def _upload(writer: asyncio.StreamWriter, head: bytes, body: memoryview) -> None:
    with suppress(OSError):  # The reader reports it.
        writer.write(head)
        most = body[:-1]
        for offset in range(0, len(most), CHUNK):
            writer.write(most[offset : offset + CHUNK])
            await writer.drain()
            await asyncio.sleep(0)  # drain does not yield while the socket keeps up.
        await asyncio.sleep(HOLD_SECONDS)
        writer.write(body[-1:])
