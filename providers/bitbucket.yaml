description: Bitbucket Cloud and Data Center
evidence: published-vector
verify:
  algorithm: hmac-sha256
  signature: { header: X-Hub-Signature, prefix: "sha256=", encoding: hex }
id: ["{header.X-Request-UUID}", "{header.X-Request-Id}"]
type: "{header.X-Event-Key}"
sample:
  headers: { X-Event-Key: "repo:push", X-Request-UUID: $uuid }
  body: '{"repository":{"full_name":"example/app"},"push":{"changes":[{"new":{"type":"branch","name":"main"}}]}}'
