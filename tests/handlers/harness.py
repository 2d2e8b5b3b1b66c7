"""What the tests run against: the real daemon, a real NATS, and handlers that use the providers' own libraries.

Node finds the libraries through NODE_PATH, which scripts/test sets.
"""

import base64
import hmac
import http.client
import json
import os
import select
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from webhooks import FORM, Webhook, parse_form

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "scripts"))

from lib.daemon import Daemon
from lib.http_client import get_json
from lib.nats_server import NatsServer
from lib.processes import LOOPBACK, Fault, Server, free_port, work_folder
from lib.signing import PUBLIC_URL

HERE = Path(__file__).resolve().parent
TIMEOUT = 30
PROVIDERS = ("stripe", "github", "slack", "shopify", "twilio")
SOURCE_SECRETS = {provider: f"whsec_of-the-{provider}-source" for provider in PROVIDERS}
OTHER_SECRETS = {provider: f"whsec_of-the-{provider}-handler" for provider in PROVIDERS}
WRONG_SECRET = "whsec_of-nobody"
TWILIO_SETTINGS = "X-Twilio-Webhooks-Signature-Settings"


@dataclass(frozen=True)
class Route:
    """A route of handlers.cjs, and what hookweir is told about it."""

    provider: str
    target: str
    public_url: str | None = None
    wrong_secret: str | None = None


ROUTES = {
    **{provider: Route(provider, f"/{provider}") for provider in PROVIDERS},
    **{f"{provider}-wrong-secret": Route(provider, f"/{provider}", wrong_secret=WRONG_SECRET) for provider in PROVIDERS},
    "twilio-own-query": Route("twilio", "/twilio?tenant=7"),
    "twilio-shared-key": Route("twilio", "/twilio/shared-key"),
    "twilio-no-public-url": Route("twilio", "/twilio/public-host"),
    "twilio-public-host": Route("twilio", "/twilio/public-host", "https://app.example.com"),
    "twilio-public-path": Route("twilio", "/twilio/public-path", "https://app.example.com/phone/sms"),
    "twilio-public-query": Route("twilio", "/twilio/public-query", "https://app.example.com/phone/sms?tenant=7"),
}


@dataclass(frozen=True)
class Seen:
    """One request as a handler got it. `events` is empty if the library refused it."""

    method: str
    target: str
    headers: dict[str, str]
    body: bytes
    status: int
    events: list[object]


@dataclass(frozen=True)
class Response:
    status: int
    outcome: str | None
    text: str


def exchange(port: int, method: str, target: str, headers: Mapping[str, str], body: bytes) -> Response:
    with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=TIMEOUT)) as connection:
        connection.request(method, target, body or None, headers)
        response = connection.getresponse()
        return Response(response.status, response.getheader("Hookweir-Outcome"), response.read().decode())


class Handlers(Server):
    def __init__(self, name: str, secrets: Mapping[str, str], folder: Path) -> None:
        port = free_port()
        self.secrets = secrets
        self.origin = f"http://{LOOPBACK}:{port}"
        super().__init__(name, ["node", HERE / "handlers.cjs", str(port), json.dumps(secrets)], port, folder)

    def forget(self) -> None:
        get_json(self.port, "/seen")

    def next_request(self) -> Seen:
        """Fails if there is more than one."""
        requests, events = [], []

        def has_one() -> bool:
            seen = get_json(self.port, "/seen")
            requests.extend(seen["requests"])
            events.extend(seen["events"])
            return bool(requests)

        self.wait_until("get a request", has_one, TIMEOUT)
        if len(requests) > 1:
            raise self.fault(f"got {len(requests)} requests for one event")
        return Seen(**requests[0] | {"body": base64.b64decode(requests[0]["body"]), "events": events})


class Sender(Server):
    """Plays the providers. The libraries of Slack and Shopify have no signer, so those follow the documented schemes."""

    def __init__(self, folder: Path) -> None:
        port = free_port()
        super().__init__("signers", ["node", HERE / "signers.cjs", str(port)], port, folder)

    def post(self, webhook: Webhook, port: int, path: str, public_url: str, age: int) -> Response:
        """Signs with the source's secret, for `public_url`, with a timestamp that is `age` seconds old."""
        secret = SOURCE_SECRETS[webhook.provider]
        proof = self._proof(webhook, webhook.target(public_url), secret, int(time.time()) - age)
        return exchange(port, webhook.method, webhook.target(path), webhook.headers | proof, webhook.body)

    def _proof(self, webhook: Webhook, url: str, secret: str, timestamp: int) -> dict[str, str]:
        key, body = secret.encode(), webhook.body
        match webhook.provider:
            case "stripe":
                header = self._official("stripe", secret=secret, payload=body.decode(), timestamp=timestamp)
                # In test mode, Stripe adds a v0 that no secret verifies.
                return {"Stripe-Signature": f"{header},v0={'6f' * 32}"}
            case "github":
                return {
                    "X-Hub-Signature": "sha1=" + hmac.digest(key, body, "sha1").hex(),
                    "X-Hub-Signature-256": self._official("github", secret=secret, payload=body.decode()),
                }
            case "slack":
                signature = hmac.digest(key, b"v0:%d:%b" % (timestamp, body), "sha256").hex()
                return {"X-Slack-Request-Timestamp": str(timestamp), "X-Slack-Signature": f"v0={signature}"}
            case "shopify":
                name = "Shopify-Hmac-Sha256" if "Shopify-Topic" in webhook.headers else "X-Shopify-Hmac-Sha256"
                return {name: base64.b64encode(hmac.digest(key, body, "sha256")).decode()}
            case "twilio":
                fields = parse_form(body.decode()) if webhook.headers.get("Content-Type") == FORM else {}
                algorithm = webhook.headers.get(TWILIO_SETTINGS, "").partition("algorithm=")[2]
                signature = self._official("twilio", secret=secret, url=url, fields=fields, algorithm=algorithm)
                return {"X-Twilio-Signature": signature}
        raise Fault(f"there is no signer for {webhook.provider}")

    def _official(self, provider: str, **arguments: object) -> str:
        body = json.dumps(arguments).encode()
        response = exchange(self.port, "POST", f"/{provider}", {"Content-Type": "application/json"}, body)
        if response.status != 200:
            raise self.fault(f"could not sign for {provider}")
        return response.text


class Stack:
    """Each route has two sources: NAME, which is left to `listen`, and NAME-forwarded, which has a destination.

    `same_secrets` verifies with the sources' secrets, and `other_secrets` with its own.
    """

    def __init__(self, cleanup: ExitStack) -> None:
        folder = cleanup.enter_context(work_folder())
        self.sender = cleanup.enter_context(Sender(folder))
        self.same_secrets = cleanup.enter_context(Handlers("same-secrets", SOURCE_SECRETS, folder))
        self.other_secrets = cleanup.enter_context(Handlers("other-secrets", OTHER_SECRETS, folder))
        nats = cleanup.enter_context(NatsServer(folder))

        sources = {name + end: self._source(route) for name, route in ROUTES.items() for end in ("", "-forwarded")}
        self.daemon = Daemon(folder, {"url": nats.url}, sources)
        self.config = folder / "config.yaml"
        destinations = {name: self._destination(name, route) for name, route in ROUTES.items()}
        self.config.write_text(json.dumps(json.loads(self.config.read_text()) | {"destinations": destinations}))
        cleanup.enter_context(self.daemon)
        self.daemon.wait_until("start its destinations", self._has_consumers, TIMEOUT)

    @staticmethod
    def _source(route: Route) -> dict[str, object]:
        source = {"provider": route.provider, "secret": SOURCE_SECRETS[route.provider]}
        # Far more than the libraries' five minutes, so that an event can be too old for them on arrival.
        return source | ({"tolerance": "24h"} if route.provider in ("stripe", "slack") else {})

    def _destination(self, name: str, route: Route) -> dict[str, object]:
        destination = {
            "url": self.other_secrets.origin + route.target,
            "subjects": [f"webhooks.{name}-forwarded.>"],
            "sign_as": "provider",
            "secret": route.wrong_secret or OTHER_SECRETS[route.provider],
            # A retry would reach the handlers during another test.
            "retry": {"attempts": 1},
        }
        return destination | ({"public_url": route.public_url} if route.public_url else {})

    def _has_consumers(self) -> bool:
        destinations = get_json(self.daemon.admin_port, "/api/destinations")["destinations"]
        return sum(destination["pending"] is not None for destination in destinations) == len(ROUTES)

    def send_directly(self, webhook: Webhook, path: str, age: int = 0, public_url: str | None = None) -> Seen:
        """From the provider to a handler, without hookweir."""
        handlers = self.same_secrets
        self.sender.post(webhook, handlers.port, path, public_url or handlers.origin + path, age)
        return handlers.next_request()

    def publish(self, webhook: Webhook, source: str, age: int = 0) -> None:
        path = f"/webhooks/{source}"
        response = self.sender.post(webhook, self.daemon.port, path, PUBLIC_URL + path, age)
        if response.outcome != "accepted":
            raise self.daemon.fault(f"did not accept the request: {response}")

    @contextmanager
    def listen(self, *arguments: str) -> Iterator[subprocess.Popen[str]]:
        """Enters once the command has its consumer."""
        command = [os.environ["HOOKWEIR_BIN"], "listen", "--config", self.config, "--json", *arguments]
        environment = {name: value for name, value in os.environ.items() if name != "HOOKWEIR_LISTEN_SECRET"}
        pipe = subprocess.PIPE
        with subprocess.Popen(command, env=environment, stdout=pipe, stderr=pipe, text=True) as child:
            try:
                has_spoken, _, _ = select.select([child.stderr], [], [], TIMEOUT)
                greeting = child.stderr.readline() if has_spoken else ""
                if not greeting.startswith("Sending events"):
                    raise Fault(f"listen did not start; it said {greeting!r}")
                yield child
            finally:
                child.kill()


def deliveries(listen: subprocess.Popen[str]) -> list[dict[str, Any]]:
    """What a `listen` with `--count` has printed by its end."""
    printed, errors = listen.communicate(timeout=TIMEOUT)
    if listen.returncode != 0:
        raise Fault(f"listen exited with status {listen.returncode}: {errors}")
    return [json.loads(line) for line in printed.splitlines()]
