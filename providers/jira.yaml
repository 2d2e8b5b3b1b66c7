description: Jira Cloud webhooks registered by an admin
evidence: published-vector
verify:
  algorithm: hmac-sha256
  signature: { header: X-Hub-Signature, prefix: "sha256=", encoding: hex }
# Unique only within one site, so give each site its own source.
id: "{header.X-Atlassian-Webhook-Identifier}"
type: "{json.webhookEvent}"
sample:
  headers: { X-Atlassian-Webhook-Identifier: $number }
  body: '{"timestamp":$unix000,"webhookEvent":"jira:issue_created","issue":{"id":"10042","key":"APP-42"}}'
