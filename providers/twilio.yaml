description: Twilio messaging and voice webhooks
category: messaging
evidence: published-vector
settings:
  types:
    default: basic
    values: [basic, detailed]
    description: With detailed, a status ends in message or call, as in failed.call.
methods: [POST, GET]
verify:
  # Twilio's names for the hash are HMAC_SHA1 and HMAC_SHA256. Only SharedKey requests name one.
  any_of:
    - &form
      algorithm: hmac-sha1
      when: { field: &named "{header.X-Twilio-Webhooks-Signature-Settings[algorithm]}", not_equals: HMAC_SHA256 }
      signature: { header: X-Twilio-Signature, encoding: base64 }
      loose_url: true
      message:
        - when: { field: "{query.bodySHA256}", exists: false }
          value: "{url}{form|sorted}"
        # The URL alone covers a request only if it has no body, or holds the body's hash.
        - when:
            any_of:
              - &hashed { field: "{query.bodySHA256}", equals: "{body|sha256|hex}" }
              - { field: "{body}", exists: false }
          value: "{url}"
    - <<: *form
      algorithm: hmac-sha256
      when: { field: *named, equals: HMAC_SHA256 }
  require:
    any_of: [*hashed, { field: "{query.bodySHA256}", exists: false }]
wrong_secrets:
  - matches: ^(AC|SK)[0-9a-fA-F]{32}$
    warning: this looks like the SID of an account or a key; use the account's auth token
# Each request has a token of its own, meant for spotting retries, whereas the callbacks of a message or call share its SID.
id: "{header.I-Twilio-Idempotency-Token}"
# The second holds only a key's ID and the name of a hash.
public_headers: [I-Twilio-Idempotency-Token, X-Twilio-Webhooks-Signature-Settings]
type:
  - when: &detailed { field: "{settings.types}", equals: detailed }
    value: "{form.MessageStatus}.message"
  - { when: *detailed, value: "{form.SmsStatus}.message" }
  - { when: *detailed, value: "{form.CallStatus}.call" }
  - { when: *detailed, value: "{query.MessageStatus}.message" }
  - { when: *detailed, value: "{query.SmsStatus}.message" }
  - { when: *detailed, value: "{query.CallStatus}.call" }
  - "{form.MessageStatus}"
  - "{form.SmsStatus}"
  - "{form.CallStatus}"
  - "{query.MessageStatus}"
  - "{query.SmsStatus}"
  - "{query.CallStatus}"
  - "{form.EventType}"
  - "{form.StatusCallbackEvent}"
  - "recording.{form.RecordingStatus}"
  - "{form.StreamEvent}"
  - "{form.SiprecEvent}"
  - "{form.TranscriptionEvent}"
  - "amd.{form.AnsweredBy}"
  - "{query.EventType}"
  - "{query.StatusCallbackEvent}"
  - "recording.{query.RecordingStatus}"
  - "{query.StreamEvent}"
  - "{query.SiprecEvent}"
  - "{query.TranscriptionEvent}"
  - "amd.{query.AnsweredBy}"
  - { when: { field: "{form.PayloadType}", exists: true }, value: "debugger.{form.Level}" }
# Plain text would be texted back to the sender, or read aloud to the caller.
reply: { content_type: text/xml, body: "<Response/>" }
sample:
  headers: { Content-Type: application/x-www-form-urlencoded, I-Twilio-Idempotency-Token: $uuid }
  body: MessageSid=SM$id&SmsStatus=received&From=%2B15005550006&To=%2B15005550001&Body=Hello
