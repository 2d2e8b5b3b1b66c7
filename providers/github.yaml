description: GitHub repository, organisation and app webhooks
evidence: published-vector
verify:
  algorithm: hmac-sha256
  # A form body is signed as sent, still encoded.
  signature: { header: X-Hub-Signature-256, prefix: "sha256=", encoding: hex }
json_from: form.payload
id: "{header.X-GitHub-Delivery}"
type: ["{header.X-GitHub-Event}.{json.action}", "{header.X-GitHub-Event}"]
sample:
  headers: { X-GitHub-Event: pull_request, X-GitHub-Delivery: $uuid }
  body: '{"action":"opened","number":42,"pull_request":{"id":$number,"title":"Add retries","state":"open"},"repository":{"full_name":"example/app"}}'
