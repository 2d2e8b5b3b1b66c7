extends: standard-webhooks
description: GitLab 19 or later with a signing token
evidence: docs
type: "{header.X-Gitlab-Event}"
sample:
  headers: { X-Gitlab-Event: Push Hook, webhook-id: $uuid }
  body: '{"object_kind":"push","ref":"refs/heads/main","project":{"path_with_namespace":"example/app"}}'
