description: Google Cloud Pub/Sub push with authentication; needs no secret
evidence: sdk
settings:
  audience: { description: It is the audience set on the push subscription. }
  # Google signs tokens for every customer, so the signature and audience alone prove nothing.
  email: { description: It is the service account that the subscription pushes as. }
verify:
  algorithm: jwt-RS256
  token: { header: Authorization, prefix: "Bearer " }
  jwks_url: https://www.googleapis.com/oauth2/v3/certs
  leeway: 5m
  claims:
    iss: [https://accounts.google.com, accounts.google.com]
    aud: "{settings.audience}"
    email: "{settings.email}"
    email_verified: "true"
  require: { field: "{claims.exp}", exists: true }
# Message IDs are unique only within a topic, so give each subscription its own source.
id: "{json.message.messageId}"
