/** Describes the valid values of a setting or an argument. */
export interface Rule {
  /** Completes the sentence "it must be …". */
  readonly expected: string;
  /**
   * Whether the value may hold a secret. An error message then shows only the keys of an object,
   * and does not quote PEM text.
   */
  readonly secret?: boolean;
  accepts(value: unknown): boolean;
  /** Returns an extra sentence for the error message, if `value` is a common mistake. */
  hint?(value: unknown): string | undefined;
}

export const BOOLEAN: Rule = {
  expected: "true or false",
  accepts: (value) => typeof value === "boolean",
};

export const SECONDS_OR_NULL: Rule = {
  expected: "a number of seconds, or null",
  accepts: (value) => value === null || (typeof value === "number" && value >= 0),
};

export const POSITIVE_SECONDS: Rule = {
  expected: "a number of seconds above 0",
  accepts: (value) => typeof value === "number" && value > 0,
};

export const POSITIVE_SECONDS_OR_NULL: Rule = {
  expected: `${POSITIVE_SECONDS.expected}, or null`,
  accepts: (value) => value === null || POSITIVE_SECONDS.accepts(value),
};

/**
 * Returns a rule for a whole number from `least` to `most`. If `most` is omitted, the rule also
 * accepts `Infinity`, which means no limit.
 */
export function wholeNumber(least: number, most: number = Infinity): Rule {
  return {
    expected: `a whole number from ${least} ${most === Infinity ? "up" : `to ${most}`}`,
    accepts: (value) =>
      typeof value === "number" && value >= least && value <= most && Math.floor(value) === value,
  };
}

export const COUNT: Rule = wholeNumber(1);

/** Formats a value on one line, for an error message. */
export function show(value: unknown): string {
  return Deno.inspect(value, { breakLength: Infinity, depth: 1, strAbbreviateSize: 200 });
}

/** Throws an error that names `name` and `value` unless the rule accepts the value. */
export function check(name: string, value: unknown, rule: Rule): void {
  if (rule.accepts(value)) return;
  const Kind = typeof value === "number" ? RangeError : TypeError;
  const shown = rule.secret ? showWithoutSecrets(value) : show(value);
  const hint = rule.hint?.(value);
  const message = `Cannot use ${shown} as ${name}: it must be ${rule.expected}`;
  throw new Kind(hint ? `${message}. ${hint}` : message);
}

function showWithoutSecrets(value: unknown): string {
  if (typeof value === "object") return `{ ${Object.keys(value ?? {}).join(", ")} }`;
  return typeof value === "string" && value.includes("-----") ? "PEM text" : show(value);
}
