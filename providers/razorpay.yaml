description: Razorpay payment events
evidence: sdk
verify:
  algorithm: hmac-sha256
  signature: { header: X-Razorpay-Signature, encoding: hex }
id: "{header.x-razorpay-event-id}"
type: "{json.event}"
sample:
  headers: { x-razorpay-event-id: $id }
  body: '{"entity":"event","event":"payment.captured","created_at":$unix,"payload":{"payment":{"entity":{"id":"pay_$id","amount":490000,"currency":"INR"}}}}'
