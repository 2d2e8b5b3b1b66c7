extends: gitea
description: Forgejo repository and organisation webhooks
verify:
  signature: { header: [X-Forgejo-Signature, X-Gitea-Signature] }
id: ["{header.X-Forgejo-Delivery}", "{header.X-Gitea-Delivery}"]
type:
  - "{header.X-Forgejo-Event}.{json.action}"
  - "{header.X-Forgejo-Event}"
  - "{header.X-Gitea-Event}.{json.action}"
  - "{header.X-Gitea-Event}"
sample:
  headers: { X-Forgejo-Event: push, X-Forgejo-Delivery: $uuid, X-Gitea-Event: null, X-Gitea-Delivery: null }
