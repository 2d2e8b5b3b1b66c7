// An application that takes webhooks straight from five providers, each through its official library.
//
// Usage: node handlers.cjs PORT SECRETS, where SECRETS is a JSON object with one secret for each provider.
// GET /seen returns the requests that were answered and the events that the libraries accepted, and forgets them.

require("@shopify/shopify-api/adapters/node");
const { Webhooks, createNodeMiddleware } = require("@octokit/webhooks");
const { ApiVersion, shopifyApi } = require("@shopify/shopify-api");
const { App, HTTPReceiver } = require("@slack/bolt");
const express = require("express");
const Stripe = require("stripe");
const twilio = require("twilio");

const port = Number(process.argv[2]);
const secrets = JSON.parse(process.argv[3]);
const requests = [];
const events = [];

function recordRequest(request, response, next) {
  const { method, originalUrl: target, headers } = request;
  const chunks = [];
  // Unlike `on`, this does not start the stream, so each library still reads the body in its own way.
  request.prependListener("data", (chunk) => chunks.push(Buffer.from(chunk)));
  response.on("finish", () => {
    const body = Buffer.concat(chunks).toString("base64");
    requests.push({ method, target, headers, body, status: response.statusCode });
  });
  next();
}

function addStripe(app) {
  app.post("/stripe", express.raw({ type: "application/json" }), (request, response) => {
    try {
      events.push(Stripe.webhooks.constructEvent(request.body, request.get("Stripe-Signature"), secrets.stripe));
      response.sendStatus(200);
    } catch (error) {
      response.status(400).send(error.message);
    }
  });
}

function addGitHub(app) {
  const webhooks = new Webhooks({ secret: secrets.github });
  webhooks.onAny(({ id, name, payload }) => events.push({ id, name, payload }));
  app.post("/github", createNodeMiddleware(webhooks, { path: "/github" }));
}

function addSlack(app) {
  // With `processBeforeResponse`, an event is recorded before its request is answered.
  const receiver = new HTTPReceiver({ signingSecret: secrets.slack, endpoints: "/slack", processBeforeResponse: true });
  // Given a token in place of `authorize`, Bolt would ask Slack whose it is.
  const bolt = new App({ receiver, authorize: async () => ({ botId: "B0APP", botUserId: "U0APP" }) });
  const acknowledge = async ({ body, ack }) => {
    events.push(body);
    await ack();
  };
  bolt.event("app_mention", async ({ body }) => events.push(body));
  bolt.command("/deploy", acknowledge);
  bolt.action("approve", acknowledge);
  app.post("/slack", (request, response) => receiver.requestListener(request, response));
}

function addShopify(app) {
  const shopify = shopifyApi({
    apiKey: "unused",
    apiSecretKey: secrets.shopify,
    apiVersion: ApiVersion.January26,
    hostName: "app.example.com",
    isEmbeddedApp: false,
  });
  app.post("/shopify", express.text({ type: "*/*" }), async (request, response) => {
    const rawBody = request.body;
    const result = await shopify.webhooks.validate({ rawBody, rawRequest: request, rawResponse: response });
    if (!result.valid) {
      response.status(401).send(result.reason);
      return;
    }
    // The signature depends on the secret, and is no part of the event.
    events.push({ ...result, hmac: undefined, payload: JSON.parse(rawBody) });
    response.sendStatus(200);
  });
}

function addTwilio(app) {
  const parsers = [
    express.urlencoded({ extended: false }),
    express.json({ verify: (request, _, body) => (request.rawBody = body.toString()) }),
  ];
  const route = (path, ...options) =>
    app.all(path, parsers, twilio.webhook(...options), (request, response) => {
      events.push({ query: request.query, body: request.body ?? null });
      response.type("text/xml").send(new twilio.twiml.MessagingResponse().toString());
    });
  route("/twilio", secrets.twilio);
  route("/twilio/shared-key", { sharedKeySecret: secrets.twilio });
  // These stand behind a proxy, so they are told their URL. Nothing connects to it.
  route("/twilio/public-host", secrets.twilio, { protocol: "https", host: "app.example.com" });
  route("/twilio/public-path", secrets.twilio, { url: "https://app.example.com/phone/sms" });
  route("/twilio/public-query", secrets.twilio, { url: "https://app.example.com/phone/sms?tenant=7" });
}

const app = express();
app.get("/seen", (_, response) => response.json({ requests: requests.splice(0), events: events.splice(0) }));
app.use(recordRequest);
for (const add of [addStripe, addGitHub, addSlack, addShopify, addTwilio]) {
  add(app);
}
app.listen(port, "127.0.0.1");
