description: Figma Webhooks V2; the secret is the passcode, which is removed from the payload
evidence: docs
verify:
  algorithm: token
  token: { json: passcode }
id: "{body|sha256|hex}"
type: "{json.event_type}"
sample:
  body: '{"event_type":"FILE_UPDATE","file_key":"$id","file_name":"Home page","timestamp":"$now","webhook_id":"1001"}'
