"""The receivers that are compared, each started afresh, with a NATS of its own if it publishes."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from lib.daemon import fresh_daemon
from lib.nats_server import STREAM, NatsServer
from lib.processes import LOOPBACK, Server, free_port, work_folder
from lib.signing import SECRET

Running = tuple[Server, NatsServer | None]


@contextmanager
def ceiling() -> Iterator[Running]:
    port = free_port()
    command = [os.environ["CEILING_BIN"], f"{LOOPBACK}:{port}"]
    with work_folder() as folder, Server("ceiling", command, port, folder) as server:
        yield server, None


def mq_bridge_route(port: int, nats_url: str, folder: Path) -> dict[str, object]:
    """Replies after the JetStream ack: `fire_and_forget` and `delayed_ack`, which would not, stay off."""
    deduplication = {"store": f"sled://{folder}/ids", "ttl_seconds": 7 * 86400, "key": "${metadata:x-github-delivery}"}
    # The ID header seemed to help a little; other concurrency, batch and buffer sizes did not.
    listener = {"url": f"{LOOPBACK}:{port}", "message_id_header": "x-github-delivery"}
    publisher = {"url": nats_url, "stream": STREAM, "subject": f"{STREAM}.github", "deduplicate": True}
    # Its default limits would evict messages within a round, and the count with them.
    unlimited = {"stream_max_messages": -1, "stream_max_bytes": -1}
    return {
        "concurrency": 4,
        "input": {"http": listener, "middlewares": [{"deduplication": deduplication}]},
        "output": {"nats": publisher | unlimited},
    }


@contextmanager
def mq_bridge() -> Iterator[Running]:
    port = free_port()
    with work_folder() as folder, NatsServer(folder) as nats:
        route = folder / "route.json"
        route.write_text(json.dumps(mq_bridge_route(port, nats.url, folder)))
        with Server("mq-bridge", [sys.executable, "-m", "benchmarks.mq_bridge_route", route], port, folder) as server:
            server.wait_until("create its stream", nats.has_stream, seconds=30)
            yield server, nats


@contextmanager
def webhook() -> Iterator[Running]:
    signature = {"source": "header", "name": "X-Hub-Signature-256"}
    hook = {
        "id": "github",
        "execute-command": "/bin/true",
        # Makes the reply wait for the command, so that a 2xx is an event handled.
        "include-command-output-in-response": True,
        "trigger-rule": {"match": {"type": "payload-hmac-sha256", "secret": SECRET, "parameter": signature}},
    }
    port = free_port()
    with work_folder() as folder:
        hooks = folder / "hooks.json"
        hooks.write_text(json.dumps([hook]))
        command = ["webhook", "-hooks", str(hooks), "-ip", LOOPBACK, "-port", str(port), "-urlprefix", "webhooks"]
        with Server("webhook", command, port, folder) as server:
            yield server, None


CONTENDERS: dict[str, Callable[[], AbstractContextManager[Running]]] = {
    "ceiling": ceiling,
    "hookweir": fresh_daemon,
    "mq-bridge": mq_bridge,
    "webhook": webhook,
}
