description: Paystack events; the secret is the account's API secret key
evidence: docs
verify:
  algorithm: hmac-sha512
  signature: { header: x-paystack-signature, encoding: hex }
id: "{body|sha256|hex}"
type: "{json.event}"
sample:
  body: '{"event":"charge.success","data":{"id":$number,"status":"success","reference":"$id","amount":490000,"currency":"NGN"}}'
