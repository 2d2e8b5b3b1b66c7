description: Webhooks by Zapier with basic auth; the secret is user:password
evidence: docs
methods: [POST, GET, PUT, PATCH, DELETE]
verify:
  algorithm: basic
# Two real runs can send identical bodies.
id: none
sample:
  body: '{"order":"$id","status":"paid"}'
