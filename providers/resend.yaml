extends: svix
description: Resend email events
evidence: sdk
sample:
  body: '{"type":"email.delivered","created_at":"$now","data":{"email_id":"$uuid","to":["user@example.com"]}}'
