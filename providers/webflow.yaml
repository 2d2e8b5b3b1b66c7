description: Webflow webhooks made through the API
evidence: sdk
verify:
  algorithm: hmac-sha256
  signature: { header: x-webflow-signature, encoding: hex }
  message: "{timestamp}:{body}"
timestamp: { from: "{header.x-webflow-timestamp}", format: unix-ms, tolerance: 5m }
id: "{body|sha256|hex}"
type: "{json.triggerType}"
sample:
  body: '{"triggerType":"form_submission","payload":{"id":"$id","name":"Contact","submittedAt":"$now"}}'
