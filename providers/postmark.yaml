description: Postmark email events; the secret is user:password
evidence: docs
verify:
  algorithm: basic
# Not MessageID: it recurs in every event about one email.
id: ["{header.X-PM-Webhook-Trace-Id}", "{body|sha256|hex}"]
type: "{json.RecordType}"
sample:
  headers: { X-PM-Webhook-Trace-Id: $uuid }
  body: '{"RecordType":"Delivery","MessageStream":"outbound","MessageID":"$uuid","Recipient":"user@example.com","DeliveredAt":"$now"}'
