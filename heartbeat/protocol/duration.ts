/** Parses and formats durations with units. */

const UNITS = { d: 86_400, h: 3600, m: 60, s: 1, ms: 0.001 };

/**
 * Parses a duration such as `500ms`, `15s`, `10m`, `2h` or `7d` into seconds. A number with no
 * unit, such as `0.5`, is in seconds. Returns NaN if `text` has any other form.
 */
export function parseDuration(text: string): number {
  const [, amount, unit = "s"] = /^(\d+\.?\d*|\.\d+)(ms|[smhd])?$/.exec(text) ?? [];
  return Number(amount) * UNITS[unit as keyof typeof UNITS];
}

/**
 * Rounds down to the largest unit of which there are at least two: `90 s`, `2 min`. Anything under
 * two minutes is given in whole seconds.
 */
export function formatDuration(seconds: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, size]) => size === 1 || seconds >= 2 * size)!;
  return `${Math.max(0, Math.floor(seconds / size))} ${unit === "m" ? "min" : unit}`;
}
