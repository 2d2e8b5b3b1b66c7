description: Paddle Billing notifications
evidence: sdk
verify:
  algorithm: hmac-sha256
  signature: { header: Paddle-Signature, item: h1, encoding: hex }
  message: "{timestamp}:{body}"
# Paddle's SDK allows 5 seconds, which a little clock drift would break.
timestamp: { from: "{header.Paddle-Signature[ts]}", format: unix, tolerance: 5m }
id: "{json.event_id}"
type: "{json.event_type}"
sample:
  body: '{"event_id":"evt_$id","event_type":"transaction.completed","occurred_at":"$now","notification_id":"ntf_$id","data":{"id":"txn_$id","status":"completed"}}'
