description: GitLab with a secret token
evidence: docs
verify:
  algorithm: token
  token: { header: X-Gitlab-Token }
# Not X-Gitlab-Event-UUID: hooks that trigger one another share it.
id: ["{header.webhook-id}", "{header.Idempotency-Key}"]
type: "{header.X-Gitlab-Event}"
sample:
  headers: { X-Gitlab-Event: Push Hook, Idempotency-Key: $uuid }
  body: '{"object_kind":"push","ref":"refs/heads/main","project":{"path_with_namespace":"example/app"}}'
