"""Adding, finding, rotating and deleting the sources of the API, in the console.

With HOOKWEIR_SCREENSHOTS naming a folder, each view is saved there as a picture.
"""

import json
import re
import uuid
from contextlib import closing
from http.client import HTTPConnection

from harness import GITHUB
from playwright.sync_api import expect
from test_loop import MARKUP, LoopTest

from lib import signing
from lib.http_client import get, post_head, send
from lib.processes import LOOPBACK

KEY, OTHER_KEY = "a" * 64, "b" * 64
SECRET = "the-first-secret"
# Made with openssl. The signature is of the timestamp and the body, as SendGrid signs them.
PUBLIC_KEY = """-----BEGIN PUBLIC KEY-----
MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAErX9bKJ1PJsLiRBWZvBPAyQwP+mab
0A51Ey582j2S0kufccdpDS95V4cLHgAuwokiDVcRNhUYdysRa8puTdKVVA==
-----END PUBLIC KEY-----
"""
SIGNED_BODY = b'[{"sg_event_id":"one","event":"open"}]'
SIGNED_HEADERS = {
    "X-Twilio-Email-Event-Webhook-Timestamp": "1700000000",
    "X-Twilio-Email-Event-Webhook-Signature": (
        "MEUCIQCaVpUh1l9crsrB1x1Bep6RCJy85yZGKzgSW12z3wKxywIgM8WmJT37z+YejhpxUVddfog6En1pRwbU9oUfR+YBPCE="
    ),
}
# The markup leaves out what is typed into a control.
ALL_THAT_THE_PAGE_HOLDS = """JSON.stringify([
    location.href, document.documentElement.outerHTML, {...localStorage}, {...sessionStorage}, document.cookie,
    [...document.querySelectorAll("input, textarea")].map((control) => control.value),
])"""


class SourcesTest(LoopTest):
    def setUp(self):
        super().setUp()
        self.drawer = self.page.get_by_role("dialog")
        self.names = self.rows("source-list").locator(".name a")

    def use_keys(self, *keys, **changes):
        self.configure(admin={"listen": f"{LOOPBACK}:{self.daemon.admin_port}", "secrets_key": keys}, **changes)

    def put(self, name, **keys):
        with closing(HTTPConnection(LOOPBACK, self.daemon.admin_port, timeout=30)) as connection:
            body = json.dumps({"provider": "github", "secret": SECRET} | keys)
            connection.request("PUT", f"/api/sources/{name}", body, {"Content-Type": "application/json"})
            reply = connection.getresponse()
            self.assertEqual(reply.status, 201, reply.read())

    def field(self, label):
        return self.drawer.get_by_label(label, exact=True)

    def start_adding(self, provider, name):
        self.button("Add source").click()
        self.field("Find a provider").fill(provider)
        expect(self.field("Provider")).to_have_value(provider)
        self.field("Name").fill(name)

    def finish_adding(self, name):
        self.button("Add").click()
        expect(self.drawer).to_contain_text(f"Added {name}.")

    def status_of(self, source, headers, body=b"{}"):
        return send(self.daemon.port, post_head(f"/webhooks/{source}", headers, len(body)) + body).status

    def status_with(self, source, secret):
        """Of a request that is signed as GitHub signs it."""
        head = signing.github_head(2, signing.github_signature(b"{}", secret), str(uuid.uuid4()), source=source)
        return send(self.daemon.port, head + b"{}").status

    def assert_gone(self, secret):
        self.assertNotIn(secret, self.page.evaluate(ALL_THAT_THE_PAGE_HOLDS))


class Adding(SourcesTest):
    def test_from_the_hint_to_a_first_source_by_keyboard_alone(self):
        self.open("sources")
        expect(self.page.locator("#source-add")).to_contain_text("set admin.secrets_key")
        expect(self.button("Add source")).to_have_count(0)
        self.look("no-key")
        self.use_keys(KEY, sources={})
        self.refresh()
        expect(self.page.locator("#source-list")).to_contain_text("No sources yet")
        self.look("no-sources")

        keys = self.page.keyboard
        self.button("Add source").press("Enter")
        expect(self.field("Find a provider")).to_be_focused()
        keys.type("GitHub")
        for text in ("", "shop", SECRET):
            keys.press("Tab")
            keys.type(text)
        expect(self.field("Secret")).to_have_css("-webkit-text-security", "disc")
        self.put("made-meanwhile")
        self.refresh()
        expect(self.page.locator("#source-total")).to_have_text("1 source")
        expect(self.field("Secret")).to_be_focused()
        self.look("add")
        keys.press("Enter")

        expect(self.drawer.get_by_role("region", name="Result")).to_be_focused()
        self.assertEqual([self.status_with("shop", secret) for secret in (SECRET, "another")], [200, 401])
        self.assert_gone(SECRET)
        keys.press("Tab")
        keys.press("Enter")
        expect(self.drawer.get_by_role("status")).to_contain_text("Copied")
        self.assertEqual(self.page.evaluate("navigator.clipboard.readText()"), f"{signing.PUBLIC_URL}/webhooks/shop")
        keys.press("Escape")
        expect(self.button("Add source")).to_be_focused()
        expect(self.names).to_have_text(["made-meanwhile", "shop"])

    def test_a_name_that_is_taken_is_refused_and_closing_forgets_the_secret(self):
        self.use_keys(KEY)
        self.put("shop")
        self.open("sources")
        self.start_adding("github", "shop")
        self.field("Secret").fill("a-usurper")
        for name in ("shop", "github"):
            self.field("Name").fill(name)
            self.button("Add").click()
            expect(self.drawer.get_by_role("alert")).to_contain_text("already a source of this name")
        self.assertEqual([self.status_with("shop", secret) for secret in (SECRET, "a-usurper")], [200, 401])
        self.page.mouse.click(5, 300)
        expect(self.field("Secret")).to_have_value("a-usurper")
        self.button("Close").click()
        expect(self.drawer).to_be_hidden()
        self.assert_gone("a-usurper")

    def test_a_pem_key_keeps_its_lines_and_a_warning_shows(self):
        self.use_keys(KEY)
        self.open("sources")
        self.start_adding("sendgrid", "mail")
        self.page.evaluate("(text) => navigator.clipboard.writeText(text)", PUBLIC_KEY)
        self.field("Secret").press("ControlOrMeta+v")
        expect(self.field("Secret")).to_have_value(PUBLIC_KEY)
        self.field("Show Secret").check()
        expect(self.field("Secret")).to_have_css("-webkit-text-security", "none")
        self.look("pem")
        self.finish_adding("mail")
        self.assertEqual(self.status_of("mail", SIGNED_HEADERS, SIGNED_BODY), 200)
        self.button("Done").click()

        self.start_adding("github", "code")
        self.field("Secret").fill("ghp_token\n")
        self.finish_adding("code")
        expect(self.drawer).to_contain_text(re.compile("Warning:.*looks like an access token"))
        self.assertEqual(self.status_with("code", "ghp_token"), 200)
        self.look("added")

    def test_a_mistake_shows_in_place_and_settings_take_effect(self):
        self.use_keys(KEY)
        self.open("sources")
        self.start_adding("websub", "feeds")
        self.field("Secret").fill(SECRET)
        expect(self.field("token")).to_be_hidden()
        self.drawer.get_by_text("Optional settings").click()
        self.field("token").fill("a-token")
        self.button("Add").click()
        expect(self.drawer.get_by_role("alert")).to_contain_text("topic")
        expect(self.field("Secret")).to_have_value(SECRET)
        self.field("topic").fill("news\n sport \n")
        self.look("mistake")
        self.finish_adding("feeds")
        self.assert_gone("a-token")

        def handshake(topic, token):
            query = f"hub.mode=subscribe&hub.challenge=x&hub.topic={topic}&token={token}"
            return get(self.daemon.port, f"/webhooks/feeds?{query}")[0]

        self.assertEqual([handshake(topic, "a-token") for topic in ("news", "sport", "weather")], [200, 200, 404])
        self.assertEqual(handshake("news", "wrong"), 404)

    def test_a_provider_may_need_addresses_or_a_public_url(self):
        folder = self.config.with_name("providers")
        folder.mkdir()
        (folder / "printer.yaml").write_text(json.dumps({"description": MARKUP, "verify": {"algorithm": "connection"}}))
        self.use_keys(KEY, providers_dir=str(folder))
        self.open("sources")
        for name, addresses, status in (("near", f"192.0.2.0/24\n{LOOPBACK}", 200), ("far", "192.0.2.0/24", 403)):
            self.start_adding("printer", name)
            expect(self.drawer).to_contain_text(MARKUP)
            expect(self.field("Secret")).to_have_count(0)
            self.field("Allowed addresses").fill(addresses)
            self.finish_adding(name)
            self.assertEqual(self.status_of(name, {}), status)
            self.button("Done").click()

        self.start_adding("twilio", "calls")
        self.field("Secret").fill(SECRET)
        self.field("Public URL").fill("https://calls.example.com")
        self.finish_adding("calls")
        expect(self.drawer).to_contain_text("https://calls.example.com/webhooks/calls")


class Changing(SourcesTest):
    def test_rotate_retire_and_delete(self):
        def statuses():
            return [self.status_with("shop", secret) for secret in (SECRET, "the-second-secret")]

        self.use_keys(KEY)
        self.put("shop")
        self.open("sources")
        expect(self.rows("source-list").first.get_by_role("button")).to_have_text(["Copy"])
        buttons = self.rows("source-list").last.get_by_role("button")
        expect(buttons).to_have_text(["Copy", "Rotate", "Delete"])
        self.button("Rotate the secret of shop").click()
        expect(self.field("New secret")).to_be_focused()
        self.page.keyboard.type("the-second-secret")
        self.look("rotate")
        self.button("Rotate").click()
        expect(self.drawer).to_contain_text("The new secret is valid")
        self.assert_gone("the-second-secret")
        self.assertEqual(statuses(), [200, 200])
        self.button("Done").click()
        expect(buttons).to_have_text(["Copy", "Rotate", "Retire old secret", "Delete"])
        self.look("rotating")

        self.button("Retire old secret of shop").click()
        expect(buttons).to_have_text(["Copy", "Rotate", "Delete"])
        expect(self.button("Rotate the secret of shop")).to_be_focused()
        self.assertEqual(statuses(), [401, 200])

        self.button("Delete shop").click()
        self.button("Cancel").click()
        self.assertEqual(statuses(), [401, 200])
        self.button("Delete shop").click()
        expect(self.drawer).to_contain_text("cannot be undone")
        self.look("delete")
        self.button("Delete source").click()
        expect(self.page.locator("#toast")).to_have_text("Deleted shop.")
        expect(self.names).to_have_text(["github", "other"])
        expect(self.page.locator("#source-total")).to_be_focused()
        self.assertEqual(statuses(), [404, 404])

    def test_a_source_that_cannot_be_opened_says_why_and_can_be_deleted(self):
        self.use_keys(KEY)
        self.put("shop")
        self.use_keys(OTHER_KEY)
        # Until it restarts, a node goes on serving what it has opened.
        self.daemon.kill()
        self.daemon.start()
        self.daemon.wait_until("notice", lambda: self.api("sources")["api_sources"]["failing"], seconds=30)
        self.open("sources")
        notices, row = self.page.locator("#notices"), self.rows("source-list").last
        expect(notices).to_contain_text("cannot open or compile 1 source")
        expect(row).to_contain_text("sealed with a key that this node lacks")
        expect(row.get_by_role("button")).to_have_text(["Delete"])
        self.look("failing")
        self.button("Delete shop").click()
        self.button("Delete source").click()
        expect(self.names).to_have_text(["github", "other"])
        self.refresh()
        expect(notices).to_be_empty()

    def test_without_nats_a_change_fails_in_place_and_an_old_key_is_still_needed(self):
        self.use_keys(KEY)
        self.put("shop")
        self.nats.kill()
        self.use_keys(OTHER_KEY, KEY)
        self.open("sources?rotate=shop")
        expect(self.page.locator("#notices")).to_contain_text("An old key is still needed")
        self.field("New secret").fill("the-second-secret")
        self.button("Rotate").click()
        expect(self.drawer.get_by_role("alert")).to_contain_text("NATS")
        expect(self.field("New secret")).to_have_value("the-second-secret")
        self.assertEqual(self.status_with("shop", SECRET), 200)


class Many(SourcesTest):
    def test_pages_and_search_span_the_config_and_the_api(self):
        of_config, of_api = [f"own-{number:02}" for number in range(30)], [f"shop-{number:02}" for number in range(46)]
        everything = of_config + of_api
        self.use_keys(KEY, sources=dict.fromkeys(of_config, GITHUB))
        for name in of_api:
            self.put(name)
        self.open("sources")
        for first in (0, 25, 50):
            expect(self.names).to_have_text(everything[first : first + 25])
            self.button("Next").click()
        expect(self.page.locator("#source-list")).to_contain_text("76 to 76 of 76")
        expect(self.button("Next")).to_be_disabled()

        self.assertEqual(self.status_with("shop-45", "wrong"), 401)
        self.refresh()
        expect(self.link("1 refusal of shop-45")).to_be_visible()
        expect(self.button("Next")).to_be_focused()
        self.button("Delete shop-45").click()
        self.button("Delete source").click()
        expect(self.names).to_have_text(everything[50:75])
        self.button("Previous").click()
        expect(self.names).to_have_text(everything[25:50])
        self.look("pages")

        search = self.page.get_by_label("Find a source")
        search.fill("shop-4")
        expect(self.names).to_have_text(of_api[40:45])
        search.fill("shop")
        self.button("Next").click()
        expect(self.names).to_have_text(of_api[25:45])
        search.fill("nothing")
        expect(self.page.locator("#source-list")).to_contain_text("No source fits")

    def test_other_views_know_a_source_beyond_the_first_page(self):
        self.use_keys(KEY, refusals={})
        for number in range(50):
            self.put(f"shop-{number:02}")
        self.put("zoo", keep_refused=False)
        self.assertEqual([self.status_with("zoo", secret) for secret in (SECRET, "wrong")], [200, 401])
        self.daemon.drain(30)
        self.open("sources")
        expect(self.page.locator("#tiles")).to_contain_text("of 2 requests")

        self.link("Events").click()
        self.page.locator("#event-search").get_by_label("Source").fill("z")
        expect(self.page.locator("#source-names option[value=zoo]")).to_be_attached()
        self.open("events?source=zoo")
        expect(self.rows("event-list")).to_contain_text(["zoo"])
        self.open("refusals?source=zoo")
        expect(self.rows("refusal-list")).to_contain_text(["signature_mismatch"])
        expect(self.page.locator("#kept")).to_contain_text("This source keeps none")
