"""A real nats-server with JetStream, default settings and a store of its own."""

from pathlib import Path

from lib.http_client import get, get_json
from lib.processes import LOOPBACK, Server, free_port

STREAM = "WEBHOOKS"


class NatsServer(Server):
    def __init__(self, folder: Path) -> None:
        port, self._monitor = free_port(), free_port()
        self.url = f"nats://{LOOPBACK}:{port}"
        listen = ["--addr", LOOPBACK, "--port", str(port), "--http_port", str(self._monitor)]
        super().__init__("nats", ["nats-server", "--jetstream", "--store_dir", folder / "nats", *listen], port, folder)

    def ready(self) -> bool:
        return get(self._monitor, "/healthz")[0] == 200 and super().ready()

    def has_stream(self) -> bool:
        return STREAM in self._streams()

    def messages(self) -> int:
        """In the event stream only: the chunks of large bodies do not count."""
        return self._streams().get(STREAM, 0)

    def _streams(self) -> dict[str, int]:
        accounts = get_json(self._monitor, "/jsz?streams=true").get("account_details", [])
        streams = (stream for account in accounts for stream in account.get("stream_detail", []))
        return {stream["name"]: stream["state"]["messages"] for stream in streams}
