description: Adyen Balance Platform and Management webhooks
evidence: sdk
verify:
  algorithm: hmac-sha256
  signature: { header: HmacSignature, encoding: base64 }
  key: { encoding: hex }
# data.id names the resource, not the event.
id: none
type: "{json.type}"
reply: { body: "[accepted]" }
sample:
  body: '{"type":"balancePlatform.transfer.created","environment":"test","timestamp":"$now","data":{"id":"$id"}}'
