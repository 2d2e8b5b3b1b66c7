description: Telegram bot updates; the secret is setWebhook's secret_token
evidence: docs
verify:
  algorithm: token
  token: { header: X-Telegram-Bot-Api-Secret-Token }
# A running count, so give each bot its own source.
id: "{json.update_id}"
type: "{json|key-besides update_id}"
sample:
  body: '{"update_id":$number,"message":{"message_id":7,"date":$unix,"chat":{"id":1001,"type":"private"},"text":"/start"}}'
