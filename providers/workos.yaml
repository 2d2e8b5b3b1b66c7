description: WorkOS events
evidence: sdk
verify:
  algorithm: hmac-sha256
  signature: { header: WorkOS-Signature, item: v1, encoding: hex }
  message: "{timestamp}.{body}"
timestamp: { from: "{header.WorkOS-Signature[t]}", format: unix-ms, tolerance: 3m }
id: "{json.id}"
type: "{json.event}"
sample:
  body: '{"id":"event_$id","event":"dsync.user.created","created_at":"$now","data":{"id":"directory_user_$id"}}'
