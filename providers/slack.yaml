description: Slack events, slash commands and interactivity
evidence: published-vector
verify:
  algorithm: hmac-sha256
  signature: { header: X-Slack-Signature, prefix: "v0=", encoding: hex }
  message: "v0:{timestamp}:{body}"
timestamp: { from: "{header.X-Slack-Request-Timestamp}", format: unix, tolerance: 5m }
json_from: form.payload
# A request marked as a retry may still be the first to arrive, so only the ID decides.
id: ["{json.event_id}", "{form.trigger_id}", "{json.trigger_id}"]
type: ["{json.event.type}", "{form.command}", "{json.type}"]
handshakes:
  - when: { field: "{form.ssl_check}", equals: "1" }
    signed: false
  - when: { field: "{json.type}", equals: url_verification }
    reply: { body: "{json.challenge}" }
sample:
  body: '{"type":"event_callback","team_id":"T0001","event_id":"Ev$id","event_time":$unix,"event":{"type":"app_mention","user":"U0001","channel":"C0001","text":"<@U0002> deploy"}}'
