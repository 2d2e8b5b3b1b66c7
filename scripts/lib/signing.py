"""Whole HTTP requests, signed as their providers sign them."""

import base64
import hmac
from collections.abc import Mapping
from urllib.parse import urlencode

from lib.http_client import post_head

SECRET = "whsec_only-for-local-load"
# Twilio signs it; nothing connects to it.
PUBLIC_URL = "https://hooks.example.com"


def github_signature(body: bytes, secret: str = SECRET) -> str:
    return hmac.digest(secret.encode(), body, "sha256").hex()


def github_head(
    length: int,
    signature: str,
    delivery: str,
    *,
    source: str = "github",
    event: str = "pull_request",
    extra: Mapping[str, str] | None = None,
) -> bytes:
    # All the headers that GitHub sends, since each costs time to parse and to forward.
    headers = {
        "User-Agent": "GitHub-Hookshot/5f2c9ab",
        "Accept": "*/*",
        "Content-Type": "application/json",
        "X-GitHub-Delivery": delivery,
        "X-GitHub-Event": event,
        "X-GitHub-Hook-ID": "481516234",
        "X-GitHub-Hook-Installation-Target-ID": "271828182",
        "X-GitHub-Hook-Installation-Target-Type": "repository",
        "X-Hub-Signature": "sha1=" + "0" * 40,  # The legacy signature, which no contender reads.
        "X-Hub-Signature-256": f"sha256={signature}",
        **(extra or {}),
    }
    return post_head(f"/webhooks/{source}", headers, length)


def github(body: bytes, delivery: str, *, source: str = "github", event: str = "pull_request") -> bytes:
    return github_head(len(body), github_signature(body), delivery, source=source, event=event) + body


def stripe_signature(body: bytes, timestamp: int) -> str:
    return hmac.digest(SECRET.encode(), b"%d.%b" % (timestamp, body), "sha256").hex()


def stripe_head(length: int, timestamp: int, signatures: list[str]) -> bytes:
    headers = {
        "Content-Type": "application/json; charset=utf-8",
        "Stripe-Signature": ",".join([f"t={timestamp}", *(f"v1={signature}" for signature in signatures)]),
    }
    return post_head("/webhooks/stripe", headers, length)


def twilio(fields: Mapping[str, str], token: str) -> bytes:
    path = "/webhooks/twilio"
    signed = PUBLIC_URL + path + "".join(name + value for name, value in sorted(fields.items()))
    headers = {
        "Content-Type": "application/x-www-form-urlencoded",
        "I-Twilio-Idempotency-Token": token,
        "X-Twilio-Signature": base64.b64encode(hmac.digest(SECRET.encode(), signed.encode(), "sha1")).decode(),
    }
    body = urlencode(fields).encode()
    return post_head(path, headers, len(body)) + body
