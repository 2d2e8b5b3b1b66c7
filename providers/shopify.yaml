description: Shopify app webhooks and Events deliveries
evidence: sdk
verify:
  algorithm: hmac-sha256
  signature: { header: [X-Shopify-Hmac-Sha256, Shopify-Hmac-Sha256], encoding: base64 }
# Not the Event-Id: all deliveries that one merchant action causes share it.
id: ["{header.X-Shopify-Webhook-Id}", "{header.Shopify-Webhook-Id}"]
type: ["{header.X-Shopify-Topic}", "{header.Shopify-Topic}"]
sample:
  headers: { X-Shopify-Topic: orders/create, X-Shopify-Webhook-Id: $uuid, X-Shopify-Shop-Domain: example.myshopify.com }
  body: '{"id":$number,"name":"#1042","created_at":"$now","total_price":"49.00","currency":"EUR"}'
