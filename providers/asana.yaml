description: Asana webhooks; the handshake delivers the secret
evidence: docs
verify:
  algorithm: hmac-sha256
  signature: { header: X-Hook-Signature, encoding: hex }
# Events have no ID of their own, so a batch stays one message.
id: "{body|sha256|hex}"
handshakes:
  - when: { field: "{header.X-Hook-Secret}", exists: true }
    signed: false
    capture: "{header.X-Hook-Secret}"
    reply: { headers: { X-Hook-Secret: "{header.X-Hook-Secret}" } }
sample:
  body: '{"events":[{"action":"changed","created_at":"$now","resource":{"gid":"$number","resource_type":"task"}}]}'
