description: Sentry Integration Platform; the secret is the client secret
evidence: docs
verify:
  algorithm: hmac-sha256
  signature: { header: Sentry-Hook-Signature, encoding: hex }
# Not Request-ID: it is new on every attempt.
id: "{header.Sentry-Hook-Resource?}:{body|sha256|hex}"
type: ["{header.Sentry-Hook-Resource}.{json.action}", "{header.Sentry-Hook-Resource}"]
sample:
  headers: { Sentry-Hook-Resource: issue, Sentry-Hook-Timestamp: $unix }
  body: '{"action":"created","installation":{"uuid":"$uuid"},"data":{"issue":{"id":"$number","title":"TypeError"}}}'
