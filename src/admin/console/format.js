// Numbers and times as people read them.

const NUMBER = new Intl.NumberFormat("en");

/** @type {(value: number) => string} */
export const count = (value) => NUMBER.format(value);

/** @type {(value: number, noun: string) => string} */
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @type {(bytes: number) => string} */
export function size(bytes) {
  if (bytes < 1024) return `${bytes} B`;
  const power = Math.min(4, Math.floor(Math.log2(bytes) / 10));
  return `${(bytes / 1024 ** power).toFixed(1)} ${"KMGT"[power - 1]}iB`;
}

/** @type {(seconds: number) => string} */
export function age(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return `${Math.round(seconds / 3600)} h`;
}

/**
 * In UTC, like the log and a date in a search.
 * @type {(rfc3339: string | null) => string}
 */
export const time = (rfc3339) => rfc3339?.slice(0, 19).replace("T", " ") ?? "–";
