/**
 * Stands in for `@std/assert` where JSR cannot be reached. It has only the functions that the tests
 * call, built on `node:assert`. Its equality is a little stricter: 0 does not equal -0.
 *
 * @module
 */
import { AssertionError, deepStrictEqual, notDeepStrictEqual } from "node:assert";

// deno-lint-ignore no-explicit-any
type Class<T = any> = abstract new (...args: any[]) => T;

function fail(problem: string, note?: string): never {
  throw new AssertionError({ message: note ? `${problem}: ${note}` : problem });
}

const show = Deno.inspect;

export function assert(value: unknown, note?: string): asserts value {
  if (!value) fail(`${show(value)} is not truthy`, note);
}

export function assertFalse(
  value: unknown,
  note?: string,
): asserts value is false | 0 | 0n | "" | null | undefined {
  if (value) fail(`${show(value)} is not falsy`, note);
}

/**
 * Runs `check`, and appends `note` to the message of its failure. Passing the note to `node:assert`
 * would replace Node's message, which shows how the values differ.
 */
function withNote(note: string | undefined, check: () => void): void {
  try {
    check();
  } catch (error) {
    fail((error as Error).message, note);
  }
}

export function assertEquals<T>(actual: T, expected: T, note?: string): void {
  withNote(note, () => deepStrictEqual(actual, expected));
}

export function assertNotEquals<T>(actual: T, expected: T, note?: string): void {
  withNote(note, () => notDeepStrictEqual(actual, expected));
}

export function assertMatch(actual: string, pattern: RegExp, note?: string): void {
  if (!pattern.test(actual)) fail(`${show(actual)} does not match ${pattern}`, note);
}

export function assertStringIncludes(actual: string, part: string, note?: string): void {
  if (!actual.includes(part)) fail(`"${actual}" does not contain "${part}"`, note);
}

export function assertInstanceOf<T extends Class>(
  actual: unknown,
  type: T,
  note?: string,
): asserts actual is InstanceType<T> {
  if (!(actual instanceof type)) fail(`${show(actual)} is not a ${type.name}`, note);
}

export function assertLess<T>(actual: T, limit: T, note?: string): void {
  if (!(actual < limit)) fail(`${show(actual)} is not below ${show(limit)}`, note);
}

export function assertLessOrEqual<T>(actual: T, limit: T, note?: string): void {
  if (!(actual <= limit)) fail(`${show(actual)} is not at most ${show(limit)}`, note);
}

export function assertGreater<T>(actual: T, limit: T, note?: string): void {
  if (!(actual > limit)) fail(`${show(actual)} is not above ${show(limit)}`, note);
}

export function assertGreaterOrEqual<T>(actual: T, limit: T, note?: string): void {
  if (!(actual >= limit)) fail(`${show(actual)} is not at least ${show(limit)}`, note);
}

/** What may follow the function in a call of `assertThrows` or `assertRejects`. */
type Expectation = [typeOrNote?: Class<Error> | string, part?: string, note?: string];

function checkError(error: unknown, [type, part, note]: Expectation): unknown {
  if (typeof type === "function") {
    assertInstanceOf(error, type, note);
    if (part) assertStringIncludes(error.message, part, note);
  }
  return error;
}

function noteOf([first, , last]: Expectation): string | undefined {
  return typeof first === "string" ? first : last;
}

export function assertThrows(action: () => unknown, note?: string): unknown;
export function assertThrows<E extends Error = Error>(
  action: () => unknown,
  type: Class<E>,
  part?: string,
  note?: string,
): E;
export function assertThrows(action: () => unknown, ...expectation: Expectation): unknown {
  try {
    action();
  } catch (error) {
    return checkError(error, expectation);
  }
  fail("The function did not throw", noteOf(expectation));
}

export function assertRejects(action: () => PromiseLike<unknown>, note?: string): Promise<unknown>;
export function assertRejects<E extends Error = Error>(
  action: () => PromiseLike<unknown>,
  type: Class<E>,
  part?: string,
  note?: string,
): Promise<E>;
export async function assertRejects(
  action: () => PromiseLike<unknown>,
  ...expectation: Expectation
): Promise<unknown> {
  let pending: PromiseLike<unknown>;
  try {
    pending = action();
  } catch (error) {
    fail(`The function threw ${show(error)} before it returned a promise`, noteOf(expectation));
  }
  try {
    await pending;
  } catch (error) {
    return checkError(error, expectation);
  }
  fail("The function did not reject", noteOf(expectation));
}
