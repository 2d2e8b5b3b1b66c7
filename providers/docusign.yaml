description: DocuSign Connect with HMAC switched on
evidence: docs
verify:
  algorithm: hmac-sha256
  # One numbered header for each key on the account. The key looks like base64 but is used as text.
  signature: { header: X-DocuSign-Signature-*, encoding: base64 }
# JSON bodies hold a retry count, so the hash serves only the legacy formats.
id:
  - "{json.event}|{json.data.envelopeId}|{json.data.recipientId?}|{json.generatedDateTime}"
  - "{body|sha256|hex}"
type: "{json.event}"
sample:
  body: '{"event":"envelope-completed","apiVersion":"v2.1","retryCount":0,"generatedDateTime":"$now","data":{"envelopeId":"$uuid"}}'
