// The signers that the official libraries have, served over HTTP so that Node starts only once.
//
// Usage: node signers.cjs PORT. POST /PROVIDER takes the signer's arguments as JSON, and returns the signature.

const { Webhooks } = require("@octokit/webhooks");
const express = require("express");
const Stripe = require("stripe");
const twilio = require("twilio");

const signers = {
  stripe: ({ secret, payload, timestamp }) => Stripe.webhooks.generateTestHeaderString({ secret, payload, timestamp }),
  github: ({ secret, payload }) => new Webhooks({ secret }).sign(payload),
  twilio: ({ secret, url, fields, algorithm }) => twilio.getExpectedTwilioSignature(secret, url, fields, algorithm),
};

const app = express();
app.use(express.json({ limit: "10mb" }));
for (const [provider, sign] of Object.entries(signers)) {
  app.post(`/${provider}`, async (request, response) => response.send(await sign(request.body)));
}
app.listen(Number(process.argv[2]), "127.0.0.1");
