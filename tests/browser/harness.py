"""What a console test runs against: Chromium, the real daemon, a real NATS and a destination on loopback."""

import json
import shutil
import sys
import threading
import unittest
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, ClassVar

from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "scripts"))

from lib import signing
from lib.daemon import Daemon
from lib.http_client import Reply, get, get_json, send
from lib.nats_server import NatsServer
from lib.processes import LOOPBACK, work_folder

# Without these, Chromium tries to reach its maker's servers.
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
GITHUB = {"provider": "github", "secret": signing.SECRET}
# On a loaded machine the console rests up to 10 s between polls, and a change may just miss one.
TIMEOUT_MS = 40_000


class Receiver(ThreadingHTTPServer):
    """Answers `status`, and keeps the bodies that it took."""

    def __init__(self) -> None:
        super().__init__((LOOPBACK, 0), _Handler)
        self.status = 200
        self.taken: list[bytes] = []
        self.url = f"http://{LOOPBACK}:{self.server_port}/hooks"


class _Handler(BaseHTTPRequestHandler):
    server: Receiver

    def do_POST(self) -> None:
        body, status = self.rfile.read(int(self.headers["Content-Length"])), self.server.status
        if status == 200:
            self.server.taken.append(body)
        self.send_response(status)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        pass


@contextmanager
def receiver() -> Iterator[Receiver]:
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server
        finally:
            server.shutdown()


class ConsoleTest(unittest.TestCase):
    """Each test gets empty servers, and fails on any script error, CSP violation or request to another origin."""

    browser: ClassVar[Browser]
    page: Page

    @classmethod
    def setUpClass(cls) -> None:
        chromium = shutil.which("chromium")
        if chromium is None:
            raise RuntimeError("there is no `chromium` on PATH; install it")
        playwright = cls.enterClassContext(sync_playwright())
        cls.browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        cls.addClassCleanup(cls.browser.close)
        expect.set_options(timeout=TIMEOUT_MS)

    def setUp(self) -> None:
        folder = self.enterContext(work_folder())
        self.nats = self.enterContext(NatsServer(folder))
        self.daemon = self.enterContext(Daemon(folder, {"url": self.nats.url}, {"github": GITHUB, "other": GITHUB}))
        self.daemon.wait_until("create its stream", self.nats.has_stream, seconds=30)
        # The API has a connection of its own, and the console asks for an event's detail only once.
        self.daemon.wait_until("serve history", lambda: get(self.daemon.admin_port, "/api/events")[0] == 200, seconds=30)
        self.config = folder / "config.yaml"
        self.base = f"http://{LOOPBACK}:{self.daemon.admin_port}/"

        context = self.browser.new_context(permissions=["clipboard-read", "clipboard-write"])
        self.addCleanup(context.close)
        context.set_default_timeout(TIMEOUT_MS)
        self.page = context.new_page()
        self.faults: list[str] = []
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("request", lambda request: self._check_origin(request.url))
        self.page.expose_function("reportFault", lambda text: self.faults.append(text))
        self.page.add_init_script(
            "addEventListener('securitypolicyviolation', (event) => reportFault(`CSP: ${event.violatedDirective}`))"
        )
        # Lets `refresh` skip the wait between polls.
        self.page.clock.install()

    def tearDown(self) -> None:
        self.assertEqual(self.faults, [])

    def _check_origin(self, url: str) -> None:
        if not url.removeprefix("blob:").startswith(self.base):
            self.faults.append(f"a request to {url}")

    def open(self, fragment: str) -> None:
        self.page.goto(f"{self.base}#{fragment}")

    def refresh(self) -> None:
        self.page.clock.fast_forward(2000)

    def button(self, name: str) -> Locator:
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name: str) -> Locator:
        return self.page.get_by_role("link", name=name, exact=True)

    def rows(self, list_id: str) -> Locator:
        return self.page.locator(f"#{list_id} tbody tr")

    def post(self, event_id: str, body: bytes = b"{}", *, source: str = "github", kind: str = "push") -> Reply:
        return send(self.daemon.port, signing.github(body, event_id, source=source, event=kind))

    def publish(self, *event_ids: str, body: bytes = b"{}", source: str = "github", kind: str = "push") -> None:
        """Returns once the events are in the stream."""
        for event_id in event_ids:
            self.assertEqual(self.post(event_id, body, source=source, kind=kind), Reply(200, "accepted"))
        self.daemon.drain(30)

    def forge(self, source: str = "github") -> None:
        request = signing.github_head(2, "0" * 64, "forged", source=source) + b"{}"
        self.assertIn(send(self.daemon.port, request).status, (401, 404))

    def configure(self, **changes: object) -> None:
        """Returns once the daemon has tried to reload."""
        log = self.config.with_name("hookweir.log")
        before = log.read_text().count("reload")
        # Renamed into place, so that the daemon never reloads half of it.
        draft = self.config.with_suffix(".new")
        draft.write_text(json.dumps(json.loads(self.config.read_text()) | changes))
        draft.replace(self.config)
        self.daemon.wait_until("reload", lambda: log.read_text().count("reload") > before, seconds=30)

    def add_destination(self) -> Receiver:
        """Named `billing`, with one attempt for each event."""
        server = self.enterContext(receiver())
        self.configure(destinations={"billing": {"url": server.url, "secret": "whsec_dGVzdA", "retry": {"attempts": 1}}})
        self.daemon.wait_until("start the destination", lambda: self.api("destinations")["destinations"], seconds=30)
        return server

    def api(self, path: str) -> Any:
        return get_json(self.daemon.admin_port, f"/api/{path}")
