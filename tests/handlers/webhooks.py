"""Unsigned requests in the shapes that the providers send, each with the event that its library should report.

Every call gives a new ID, so that no request is a duplicate of another test's.
"""

import hashlib
import json
import uuid
from dataclasses import dataclass
from urllib.parse import parse_qs, urlencode

# It has characters of two, three and four bytes, and those that forms and JSON escape.
TEXT = 'Zoë paid 5 € + 10% & said "ありがとう" 🎉 a=b/c\\d'
FORM = "application/x-www-form-urlencoded"


@dataclass(frozen=True)
class Webhook:
    provider: str
    headers: dict[str, str]
    body: bytes
    event: object
    query: str = ""
    method: str = "POST"

    def target(self, path: str) -> str:
        return f"{path}?{self.query}" if self.query else path


def new_id() -> str:
    return uuid.uuid4().hex


def odd_json(document: object) -> bytes:
    """No serialiser writes these bytes, so they do not survive being parsed and written again."""
    text = json.dumps(document, ensure_ascii=False, indent="\t ", separators=(" ,", " :  "))
    return (text.replace("/", "\\/").replace("€", "\\u20AC") + "\r\n").encode()


def stripe() -> Webhook:
    event = {
        "id": f"evt_{new_id()}",
        "object": "event",
        "api_version": "2025-09-30.clover",
        "created": 1760000000,
        "data": {"object": {"id": "in_1", "object": "invoice", "amount_paid": 4900, "description": TEXT}},
        "livemode": False,
        "pending_webhooks": 1,
        "request": {"id": None, "idempotency_key": None},
        "type": "invoice.paid",
    }
    headers = {
        "Accept": "*/*; q=0.5, application/xml",
        "Cache-Control": "no-cache",
        "Content-Type": "application/json; charset=utf-8",
        "User-Agent": "Stripe/1.0 (+https://stripe.com/docs/webhooks)",
    }
    return Webhook("stripe", headers, odd_json(event), event)


def github(text: str = TEXT) -> Webhook:
    delivery = str(uuid.uuid4())
    payload = {
        "action": "opened",
        "issue": {"number": 42, "title": "Add retries", "body": text},
        "repository": {"id": 271828182, "full_name": "example/app"},
        "installation": {"id": 314159},
        "sender": {"login": "zoe"},
    }
    headers = {
        "Accept": "*/*",
        "Content-Type": "application/json",
        "User-Agent": "GitHub-Hookshot/5f2c9ab",
        "X-GitHub-Delivery": delivery,
        "X-GitHub-Event": "issues",
        "X-GitHub-Hook-ID": "481516234",
        "X-GitHub-Hook-Installation-Target-ID": "161803",
        "X-GitHub-Hook-Installation-Target-Type": "integration",
    }
    return Webhook("github", headers, odd_json(payload), {"id": delivery, "name": "issues", "payload": payload})


def _slack(content_type: str, body: bytes, event: object, headers: dict[str, str] | None = None) -> Webhook:
    usual = {"Accept": "*/*", "Content-Type": content_type, "User-Agent": "Slackbot 1.0 (+https://api.slack.com/robots)"}
    return Webhook("slack", usual | (headers or {}), body, event)


def slack_event() -> Webhook:
    envelope = {
        "token": "legacy-verification-token",
        "team_id": "T0001",
        "api_app_id": "A0001",
        "event": {"type": "app_mention", "user": "U0001", "channel": "C0001", "text": TEXT, "ts": "1760000000.000200"},
        "type": "event_callback",
        "event_id": f"Ev{new_id()}",
        "event_time": 1760000000,
        "authorizations": [{"team_id": "T0001", "user_id": "U0APP", "is_bot": True, "is_enterprise_install": False}],
    }
    retry = {"X-Slack-Retry-Num": "1", "X-Slack-Retry-Reason": "http_timeout"}
    return _slack("application/json", odd_json(envelope), envelope, retry)


def slack_command() -> Webhook:
    fields = {
        "token": "legacy-verification-token",
        "team_id": "T0001",
        "channel_id": "C0001",
        "user_id": "U0001",
        "command": "/deploy",
        "text": TEXT,
        "api_app_id": "A0001",
        "is_enterprise_install": "false",
        "response_url": "https://hooks.example.com/commands/T0001/1",
        "trigger_id": new_id(),
    }
    return _slack(FORM, urlencode(fields).encode(), fields)


def slack_button() -> Webhook:
    payload = {
        "type": "block_actions",
        "team": {"id": "T0001"},
        "user": {"id": "U0001", "team_id": "T0001"},
        "api_app_id": "A0001",
        "trigger_id": new_id(),
        "actions": [{"type": "button", "block_id": "release", "action_id": "approve", "value": TEXT}],
    }
    return _slack(FORM, urlencode({"payload": odd_json(payload)}).encode(), payload)


def _shopify(prefix: str, own_headers: dict[str, str], own_fields: dict[str, str]) -> Webhook:
    payload = {"id": 820982911946154, "name": "#1042", "note": TEXT, "total_price": "49.00"}
    fields = {
        "domain": "example.myshopify.com",
        "apiVersion": "2026-01",
        "webhookId": str(uuid.uuid4()),
        "eventId": str(uuid.uuid4()),
        "triggeredAt": "2026-01-05T09:30:00.877041743Z",
    }
    named = own_headers | {
        "Shop-Domain": fields["domain"],
        "API-Version": fields["apiVersion"],
        "Webhook-Id": fields["webhookId"],
        "Event-Id": fields["eventId"],
        "Triggered-At": fields["triggeredAt"],
    }
    headers = {"Accept": "*/*", "Content-Type": "application/json", "User-Agent": "Shopify-Captain-Hook"}
    headers |= {prefix + name: value for name, value in named.items()}
    return Webhook("shopify", headers, odd_json(payload), {"valid": True, "payload": payload} | fields | own_fields)


def shopify_webhook() -> Webhook:
    headers = {"Topic": "orders/create", "Sub-Topic": "type:gift", "Name": "new-orders", "Test": "true"}
    fields = {"webhookType": "webhooks", "topic": "ORDERS_CREATE", "subTopic": "type:gift", "name": "new-orders"}
    return _shopify("X-Shopify-", headers, fields)


def shopify_event() -> Webhook:
    """The library tells it from a webhook by the name of the signature's header, which has no `X-`."""
    resource = "gid://shopify/Product/1"
    headers = {"Topic": "Product", "Action": "update", "Handle": "prices", "Resource-Id": resource}
    fields = {"webhookType": "events", "topic": "PRODUCT", "action": "update", "handle": "prices", "resourceId": resource}
    return _shopify("Shopify-", headers, fields)


def parse_form(text: str) -> dict[str, str | list[str]]:
    """As Express does it: only a repeated field is a list."""
    fields = parse_qs(text, keep_blank_values=True)
    return {name: values if len(values) > 1 else values[0] for name, values in fields.items()}


def _twilio(method: str, query: str, headers: dict[str, str], body: bytes, parsed: object) -> Webhook:
    usual = {"Accept": "*/*", "User-Agent": "TwilioProxy/1.1", "X-Home-Region": "us1"}
    return Webhook("twilio", usual | headers, body, {"query": parse_form(query), "body": parsed}, query, method)


def _twilio_message() -> str:
    fields = {
        "ToCountry": "US",
        "MessageSid": f"SM{new_id()}",
        "SmsStatus": "received",
        "FromCity": "",
        "Body": f"{TEXT}\nsecond line",
        "From": "+15005550006",
        "To": "+15005550001",
    }
    return urlencode(fields)


def twilio_form(query: str = "", more_fields: str = "", headers: dict[str, str] | None = None) -> Webhook:
    form = _twilio_message() + more_fields
    return _twilio("POST", query, {"Content-Type": FORM} | (headers or {}), form.encode(), parse_form(form))


def twilio_get() -> Webhook:
    return _twilio("GET", _twilio_message(), {}, b"", None)


def twilio_json() -> Webhook:
    document = {"sid": f"KM{new_id()}", "text": TEXT}
    body = odd_json(document)
    query = f"flow=7&bodySHA256={hashlib.sha256(body).hexdigest()}"
    return _twilio("POST", query, {"Content-Type": "application/json"}, body, document)
