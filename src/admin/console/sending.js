// @ts-check
// How a destination's requests are signed, paced and shaped, in one line.

import { plural } from "./format.js";
import { aside } from "./widgets.js";

const SIGNING = {
  "standard-webhooks": "Signed as Standard Webhooks",
  provider: "Signed as the provider",
  none: "Unsigned",
};

/** @type {(destination: import("./api.js").Destination) => HTMLElement | false} */
export function sending({ sign_as: signAs, rate_limit: limit, has_body: hasBody }) {
  const facts = [
    signAs && SIGNING[signAs],
    limit && `at most ${plural(limit.requests, "request")} per ${limit.per}`,
    hasBody && "custom body",
  ].filter(Boolean);
  return facts.length > 0 && aside(facts.join(" · "));
}
