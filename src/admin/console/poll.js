// Loading something again and again, one request at a time.

const INTERVAL_MS = 2000;
/** A slow answer is asked for less often, so that an open console takes a small share of the daemon. */
const REST_FACTOR = 5;

/**
 * @template T
 * @typedef {object} Feed
 * @property {() => Promise<T>} load
 * @property {(reply: T) => void} show
 * @property {(error: unknown) => void} fail
 * @property {() => boolean} [isLive] Whether a reply that was shown should be refreshed.
 */

/** @typedef {{start: () => void, stop: () => void}} Poller */

/**
 * `start` loads at once, and drops any reply that is still on its way.
 * @type {<T>(feed: Feed<T>) => Poller}
 */
export function poller({ load, show, fail, isLive = () => true }) {
  let current = 0;

  /** @type {(run: number) => Promise<void>} */
  async function loop(run) {
    let isShown = false;
    while (run === current) {
      const started = performance.now();
      if (!isShown || (isLive() && !document.hidden)) {
        try {
          const reply = await load();
          if (run === current) show(reply);
          isShown = true;
        } catch (error) {
          if (run === current) fail(error);
          isShown = false;
        }
      }
      const rest = Math.min(Math.max(INTERVAL_MS, REST_FACTOR * (performance.now() - started)), 5 * INTERVAL_MS);
      await new Promise((resolve) => setTimeout(resolve, rest));
    }
  }

  return { start: () => void loop(++current), stop: () => void ++current };
}
