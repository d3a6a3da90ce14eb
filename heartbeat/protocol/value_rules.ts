/**
 * Validation rules that are shared by the options of the library's functions, such as `runMonitor`
 * and `sendBeat`, and by the flags of the server and client commands.
 */
import { isName, NAME_RULE } from "./host_name.ts";
import { MAX_AWAY_SECONDS, MAX_TIMEOUT_SECONDS } from "./packet.ts";

/** A test for a value, and the advice to give when it fails. */
export interface Rule {
  test(value: unknown): boolean;
  advice: string;
}

function whole(min: number, max: number): Rule {
  return {
    test: (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
    advice: `give a whole number from ${min} to ${max}`,
  };
}

function seconds(max: number): Rule {
  return {
    test: (value) => typeof value === "number" && value >= 0.001 && value <= max,
    advice: `give a duration from 1 ms to ${max / 86_400} days`,
  };
}

export const PORT = whole(0, 65_535);
export const THREADS = whole(1, 256);
/**
 * The rule for counts, such as the `maxHosts` option. A list of that many host names has to fit in
 * a `Map` or `Set`, which holds just under 2 ** 24 entries.
 */
export const COUNT = whole(1, 16_000_000);
export const DURATION = seconds(3650 * 86_400);
export const AWAY = seconds(MAX_AWAY_SECONDS);
export const HOST_TIMEOUT = seconds(MAX_TIMEOUT_SECONDS);
/**
 * The time between beats is limited to 24 days, because a timer's delay overflows at 2 ** 31 ms.
 */
export const PERIOD = seconds(24 * 86_400);
export const NAME: Rule = {
  test: (value) => typeof value === "string" && isName(value),
  advice: NAME_RULE,
};

/**
 * Throws for an option that `rules` does not list, or that breaks its rule. A rule of `null`
 * accepts any value, and a listed option may always be `undefined`.
 */
export function checkOptions<T extends object>(
  options: T,
  rules: Record<keyof T, Rule | null>,
): void {
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) {
      throw new TypeError(
        `Cannot use option "${name}": there are ${Object.keys(rules).join(", ")}`,
      );
    }
    const rule = rules[name as keyof T];
    if (rule && value !== undefined) checkValue(name, value, rule);
  }
}

export function checkValue(name: string, value: unknown, rule: Rule): void {
  if (rule.test(value)) return;
  throw new RangeError(`Cannot use ${name} ${Deno.inspect(value)}: ${rule.advice}`);
}
