description: Mailgun email events
evidence: docs
verify:
  algorithm: hmac-sha256
  signature: { json: [signature.signature, signature.parent-signature], encoding: hex }
  message: "{timestamp}{nonce}"
# The event data is not signed, so a token must be good for one event only.
# Retries run for 8 hours, and may keep the first signature.
timestamp: { from: "{json.signature.timestamp}", format: unix, tolerance: 9h }
nonce: { from: "{json.signature.token}", ttl: 18h }
# The ID is unique only within a day.
id: "{json.event-data.id}"
type: "{json.event-data.event}"
dedupe_ttl: 12h
sample:
  body: '{"signature":{},"event-data":{"id":"$id","event":"delivered","timestamp":$unix,"recipient":"user@example.com"}}'
