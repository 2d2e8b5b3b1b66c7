"""A handler that was written for a provider works unchanged behind `sign_as: provider` and `hookweir listen`.

Most tests first send their request straight to a handler. Once the library has taken it, a failure is hookweir's.
"""

import re
import time
import unittest
from contextlib import ExitStack

import webhooks
from harness import ROUTES, TWILIO_SETTINGS, Handlers, Seen, Stack, deliveries
from webhooks import Webhook

HOUR = 3600
stack: Stack


def setUpModule() -> None:
    global stack
    stack = Stack(unittest.enterModuleContext(ExitStack()))


class Claims:
    """What holds for each way from a source to a handler. A subclass supplies the way."""

    maxDiff = None

    def deliver(self, webhook: Webhook, route: str, age: int = 0) -> Seen:
        raise NotImplementedError

    def setUp(self) -> None:
        stack.same_secrets.forget()
        stack.other_secrets.forget()

    def assert_accepted(self, seen: Seen, webhook: Webhook) -> None:
        self.assertEqual(seen.status, 200, f"the library refused {seen.method} {seen.target} with {seen.headers}")
        self.assertEqual(seen.events, [webhook.event])

    def assert_refused(self, seen: Seen, status: int) -> None:
        self.assertEqual((seen.status, seen.events), (status, []))

    def assert_unchanged(self, webhook: Webhook, route: str | None = None) -> None:
        route = route or webhook.provider
        path = ROUTES[route].target
        self.assert_accepted(stack.send_directly(webhook, path), webhook)

        seen = self.deliver(webhook, route)
        self.assert_accepted(seen, webhook)
        self.assertEqual((seen.method, seen.target, seen.body), (webhook.method, webhook.target(path), webhook.body))
        self.assertEqual({name: seen.headers.get(name.lower()) for name in webhook.headers}, webhook.headers)

    def test_stripe_accepts_an_event(self) -> None:
        self.assert_unchanged(webhooks.stripe())

    def test_stripe_refuses_a_wrong_secret(self) -> None:
        self.assert_refused(self.deliver(webhooks.stripe(), "stripe-wrong-secret"), 400)

    def test_stripe_accepts_an_old_event_because_its_timestamp_is_fresh(self) -> None:
        webhook, started = webhooks.stripe(), int(time.time())
        self.assert_refused(stack.send_directly(webhook, "/stripe", age=HOUR), 400)
        seen = self.deliver(webhook, "stripe", age=HOUR)
        self.assert_accepted(seen, webhook)
        [timestamp] = re.findall(r"\bt=(\d+)", seen.headers["stripe-signature"])
        self.assertIn(int(timestamp), range(started, int(time.time()) + 1))

    def test_github_accepts_an_event(self) -> None:
        self.assert_unchanged(webhooks.github())

    def test_github_accepts_an_event_that_is_larger_than_a_nats_message(self) -> None:
        self.assert_unchanged(webhooks.github("A long description. " * 80_000))

    def test_github_refuses_a_wrong_secret(self) -> None:
        self.assert_refused(self.deliver(webhooks.github(), "github-wrong-secret"), 400)

    def test_slack_accepts_an_event(self) -> None:
        self.assert_unchanged(webhooks.slack_event())

    def test_slack_accepts_a_slash_command(self) -> None:
        self.assert_unchanged(webhooks.slack_command())

    def test_slack_accepts_json_inside_a_form(self) -> None:
        self.assert_unchanged(webhooks.slack_button())

    def test_slack_refuses_a_wrong_secret(self) -> None:
        self.assert_refused(self.deliver(webhooks.slack_event(), "slack-wrong-secret"), 401)

    def test_slack_accepts_an_old_event_because_its_timestamp_is_fresh(self) -> None:
        webhook, started = webhooks.slack_event(), int(time.time())
        self.assert_refused(stack.send_directly(webhook, "/slack", age=HOUR), 401)
        seen = self.deliver(webhook, "slack", age=HOUR)
        self.assert_accepted(seen, webhook)
        self.assertIn(int(seen.headers["x-slack-request-timestamp"]), range(started, int(time.time()) + 1))

    def test_shopify_accepts_a_webhook(self) -> None:
        self.assert_unchanged(webhooks.shopify_webhook())

    def test_shopify_accepts_an_events_delivery(self) -> None:
        self.assert_unchanged(webhooks.shopify_event())

    def test_shopify_refuses_a_wrong_secret(self) -> None:
        self.assert_refused(self.deliver(webhooks.shopify_webhook(), "shopify-wrong-secret"), 401)

    def test_twilio_accepts_a_form(self) -> None:
        self.assert_unchanged(webhooks.twilio_form())

    def test_twilio_accepts_repeated_fields(self) -> None:
        self.assert_unchanged(webhooks.twilio_form(more_fields="&Tag=b+c&Tag=a%2Bb&Tag=b%20c&tag=%C3%A9"))

    def test_twilio_accepts_a_form_with_a_query(self) -> None:
        self.assert_unchanged(webhooks.twilio_form("z=1&name=Zo%C3%AB+M%20N&to=%2B1&z=0&empty="))

    def test_twilio_accepts_a_query_that_an_http_client_spells_otherwise(self) -> None:
        webhook = webhooks.twilio_form("name=O'Brien&list=a,b")
        self.assert_accepted(stack.send_directly(webhook, "/twilio"), webhook)
        self.assert_accepted(self.deliver(webhook, "twilio"), webhook)

    def test_twilio_accepts_json_with_its_hash_in_the_query(self) -> None:
        self.assert_unchanged(webhooks.twilio_json())

    def test_twilio_accepts_a_get(self) -> None:
        self.assert_unchanged(webhooks.twilio_get())

    def test_twilio_accepts_a_shared_key(self) -> None:
        settings = {TWILIO_SETTINGS: "key=webhooks_sharedkey_01,algorithm=HMAC_SHA256"}
        self.assert_unchanged(webhooks.twilio_form(headers=settings), "twilio-shared-key")

    def test_a_twilio_handler_gets_the_idempotency_token(self) -> None:
        self.assert_unchanged(webhooks.twilio_form(headers={"I-Twilio-Idempotency-Token": webhooks.new_id()}))

    def test_twilio_refuses_a_wrong_secret(self) -> None:
        self.assert_refused(self.deliver(webhooks.twilio_form(), "twilio-wrong-secret"), 403)

    def test_twilio_accepts_the_query_of_its_own_url_before_that_of_the_event(self) -> None:
        seen = self.deliver(webhooks.twilio_form("step=2"), "twilio-own-query")
        self.assertEqual((seen.status, seen.target), (200, "/twilio?tenant=7&step=2"))

    def test_twilio_behind_a_proxy_refuses_without_a_public_url(self) -> None:
        self.assert_refused(self.deliver(webhooks.twilio_form(), "twilio-no-public-url"), 403)

    def test_twilio_accepts_a_public_url_that_is_only_an_origin(self) -> None:
        webhook = webhooks.twilio_form("step=2")
        self.assert_accepted(self.deliver(webhook, "twilio-public-host"), webhook)

    def test_twilio_accepts_a_public_url_with_another_path(self) -> None:
        webhook = webhooks.twilio_form()
        self.assert_accepted(self.deliver(webhook, "twilio-public-path"), webhook)

    def test_twilio_accepts_a_public_url_with_a_query(self) -> None:
        webhook, route = webhooks.twilio_form(), ROUTES["twilio-public-query"]
        self.assert_accepted(stack.send_directly(webhook, route.target, public_url=route.public_url), webhook)
        seen = self.deliver(webhook, "twilio-public-query")
        self.assertEqual((seen.status, [event["body"] for event in seen.events]), (200, [webhook.event["body"]]))


class DestinationTest(Claims, unittest.TestCase):
    def deliver(self, webhook: Webhook, route: str, age: int = 0) -> Seen:
        stack.publish(webhook, f"{route}-forwarded", age)
        return stack.other_secrets.next_request()


class ListenClaims(Claims):
    def through_listen(self, webhook: Webhook, name: str, age: int, handlers: Handlers, secret: str | None) -> Seen:
        route = ROUTES[name]
        arguments = [handlers.origin + route.target, "--subject", f"webhooks.{name}.>", "--count", "1"]
        if secret := route.wrong_secret or secret:
            arguments += ["--secret", secret]
        if route.public_url:
            arguments += ["--public-url", route.public_url]
        with stack.listen(*arguments) as listen:
            stack.publish(webhook, name, age)
            [delivery] = deliveries(listen)
        self.assertIsNotNone(delivery["status"], delivery["error"])
        seen = handlers.next_request()
        self.assertEqual(delivery["status"], seen.status)
        return seen


class ListenWithTheSourcesSecretTest(ListenClaims, unittest.TestCase):
    def deliver(self, webhook: Webhook, route: str, age: int = 0) -> Seen:
        # Here a wrong secret is the source's own, at a handler that has another.
        if ROUTES[route].wrong_secret:
            return self.through_listen(webhook, webhook.provider, age, stack.other_secrets, None)
        return self.through_listen(webhook, route, age, stack.same_secrets, None)

    def test_last_sends_an_event_from_before_the_command_started(self) -> None:
        earlier, newest = webhooks.stripe(), webhooks.stripe()
        stack.publish(earlier, "stripe", age=HOUR)
        stack.publish(newest, "stripe", age=HOUR)
        stack.daemon.drain(30)
        url = f"{stack.same_secrets.origin}/stripe"
        with stack.listen(url, "--subject", "webhooks.stripe.>", "--last", "1", "--count", "1") as listen:
            [delivery] = deliveries(listen)
        self.assertEqual((delivery["id"], delivery["status"]), (newest.event["id"], 200))
        self.assert_accepted(stack.same_secrets.next_request(), newest)


class ListenWithAnotherSecretTest(ListenClaims, unittest.TestCase):
    def deliver(self, webhook: Webhook, route: str, age: int = 0) -> Seen:
        handlers = stack.other_secrets
        return self.through_listen(webhook, route, age, handlers, handlers.secrets[webhook.provider])
