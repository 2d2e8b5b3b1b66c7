// The admin API. /api/openapi.json describes these replies in full.

import { askForToken, storedToken } from "./token.js";

/**
 * @typedef {Record<string, number>} Counts
 * @typedef {{counts: Counts, minutes: Counts[]}} Traffic
 * @typedef {{origin: "config" | "api", secrets: number, updated: string | null, error: string | null}} Stored
 * @typedef {{name: string, provider: string, url: string, keeps_refused: boolean} & Stored & Traffic} Source
 * @typedef {{severity: "blocker" | "warning", problem: string, remedy: string}} Finding
 * @typedef {{parked: number, parked_causes: {cause: string, events: number}[]}} Parked
 * @typedef {object} Status
 * @property {string} version
 * @property {string | null} not_ready_reason
 * @property {{up: boolean, error: string | null, jetstream: boolean, stream: string, findings: Finding[]}} nats
 * @property {{name: string, up: boolean, error: string | null}[]} components
 * @property {{events: number, bytes: number, age_seconds: number} & Parked} backlog
 * @property {number} rejected
 * @property {{enabled: boolean, kept: number, bytes: number, passing: number, dropped: number}} refusals
 * @property {string[]} consumers_at_risk
 * @property {{errors: string[], restart_needed: string[]}} config
 * @property {Source[]} sources
 * @property {string | null} next
 * @property {{enabled: boolean, count: number, failing: number, under_old_keys: number}} api_sources
 * @property {Traffic} unrouted
 * @property {Traffic} total
 */

/**
 * @typedef {object} Summary
 * @property {number} sequence
 * @property {string} subject
 * @property {string | null} id
 * @property {string | null} source
 * @property {string | null} type
 * @property {string | null} time
 * @property {number | null} size
 * @property {number | null} replay_of
 * @property {string | null} invalid
 */

/**
 * @typedef {Summary & {headers: Record<string, string>, body: string | null, body_base64: string | null}} Detail
 * @typedef {Summary & {destination: string | null, error: string | null, attempts: number | null}} DeadLetter
 * @typedef {{time: string, source: string, status: number, code: string, detail: string, client: string}} Refused
 * @typedef {Refused & {number: number | null, passes: boolean}} Refusal
 * @typedef {object} Destination
 * @property {string} name
 * @property {string} url
 * @property {string[]} subjects
 * @property {"active" | "paused" | "disabled"} state
 * @property {number | null} pending
 * @property {number} stalled_seconds
 * @property {string | null} last_error
 * @property {"standard-webhooks" | "provider" | "none"} [sign_as]
 * @property {{requests: number, per: string} | null} [rate_limit]
 * @property {boolean} [has_body]
 */

/** A daemon that hangs must not leave old figures looking live. Large bodies and retries get longer. */
const TIMEOUT_MS = 20_000;
export const LONG_TIMEOUT_MS = 150_000;

/** @type {Record<string, string>} */
const ADVICE = {
  nats_unavailable: "History and forwarding need NATS. Check that it runs, and check nats.url.",
  needs_jetstream: "Plain NATS keeps no history; watch events with hookweir tail.",
  foreign_origin: "A proxy in front of the console must pass the Host header on unchanged.",
};

/** @type {(error: unknown) => string} */
export const explain = (error) => (error instanceof Error ? error.message : String(error));

/**
 * The API's own reply, if that is why a call failed.
 * @type {(error: unknown) => {code: string, detail: string} | undefined}
 */
export const problemOf = (error) => (error instanceof Error ? /** @type {any} */ (error.cause) : undefined);

/**
 * Fails with a message that is fit to show. With `isNew`, nothing is replaced.
 * @type {(method: string, path: string, options?: {body?: object, timeout?: number, isNew?: boolean}) => Promise<any>}
 */
export async function call(method, path, { body, timeout = TIMEOUT_MS, isNew = false } = {}) {
  const token = storedToken();
  const headers = new Headers(body && { "Content-Type": "application/json" });
  if (token) headers.set("Authorization", `Bearer ${token}`);
  if (isNew) headers.set("If-None-Match", "*");
  const request = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(timeout) };
  const response = await fetch(`api/${path}`, request).catch(() => {
    throw new Error("hookweir does not answer. Check that it is running.");
  });
  if (response.status === 401) {
    await askForToken(token);
    return call(method, path, { body, timeout, isNew });
  }
  if (response.status === 204) return undefined;
  const reply = await response.json().catch(() => {
    throw new Error(`The reply (status ${response.status}) is not hookweir's JSON. Check any proxy in between.`);
  });
  if (response.ok) return reply;
  const title = String(reply.title);
  const message = `${title.charAt(0).toUpperCase()}${title.slice(1)}. ${ADVICE[reply.code] ?? ""}`.trim();
  throw new Error(message, { cause: reply });
}

/** @type {(path: string, query?: Record<string, string | undefined>) => Promise<any>} */
export function get(path, query = {}) {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : []));
  return call("GET", given.length ? `${path}?${new URLSearchParams(given)}` : path);
}
