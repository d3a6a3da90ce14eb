import { type Logger, logWarning } from "../runtime/log.ts";
import { check, type Rule, show } from "../runtime/rules.ts";
import {
  checkOptions,
  checkSpelling,
  pythonSpellings,
  RESERVED,
  SERVER_SPELLINGS,
  type Spellings,
} from "./spelling.ts";

/** The key of the static property in which a class keeps the rule for each of its settings. */
const RULES = Symbol("rules");

/** A server or handler class, typed only as far as this file reads its static members. */
interface Class {
  readonly name: string;
  readonly [RULES]?: Record<string, Rule>;
}

/**
 * Declares which static members of `owner` are settings, and the rule that validates each of them.
 * Subclasses inherit the declarations.
 */
export function defineSettings(owner: Class, rules: Record<string, Rule>): void {
  Object.defineProperty(owner, RULES, { value: { ...owner[RULES], ...rules } });
}

/**
 * Whether `value` is a method of the user's subclass that only shares its name with a setting. The
 * subclass may have been written before the library gained that setting, so such a method is
 * allowed. The exceptions are the `RESERVED` names, which the library has always used.
 */
function isUserMethod(name: string, value: unknown): boolean {
  return typeof value === "function" && !RESERVED.includes(name);
}

/** Returns the static default of a setting, skipping any user's static method of the same name. */
function staticOf(owner: Class, name: string): unknown {
  const value: unknown = Reflect.get(owner, name);
  return isUserMethod(name, value) ? staticOf(Object.getPrototypeOf(owner), name) : value;
}

/**
 * Throws if `target`, which is the class `owner` or an instance of it, has a setting with an
 * invalid value, or a member with one of the Python spellings in `spellings`. A Python spelling is
 * the snake_case form of one of this library's names, such as `allow_reuse_address`.
 */
export function checkMembers(target: object, owner: Class, spellings: Spellings): void {
  checkSpelling(target, owner.name, spellings);
  for (const [name, rule] of Object.entries(owner[RULES] ?? {})) {
    const value: unknown = Reflect.get(target, name);
    if (!isUserMethod(name, value)) check(name, value, rule);
  }
}

/**
 * Defines a server's settings as accessor properties of the server. Each starts with the value of
 * the constructor option, or else of the class's static member, and its setter validates every
 * assignment. A subclass's instance field replaces the accessor without calling the setter, so
 * {@linkcode Settings.verify} validates the settings again before serving.
 */
export class Settings {
  readonly #server: Record<string, unknown>;
  readonly #values: Record<string, unknown> = {};
  /**
   * The constructor options, kept so that `verify` can detect an option whose value a subclass's
   * instance field has overwritten.
   */
  readonly #options = new Map<string, unknown>();
  /** The values of the settings that were used to bind the socket, and so can no longer change. */
  readonly #frozen = new Map<string, unknown>();
  /**
   * Maps each setting's Python spelling to its real name. An entry is removed once warned about.
   */
  readonly #misspellings: Map<string, string>;

  constructor(server: object, options: object) {
    this.#server = server as Record<string, unknown>;
    const owner: Class = server.constructor;
    const rules = owner[RULES]!;
    this.#misspellings = new Map(pythonSpellings(Object.keys(rules)));
    checkSpelling(owner, owner.name, SERVER_SPELLINGS);
    checkSpelling(server, owner.name, SERVER_SPELLINGS);
    checkOptions(options, ["bindAndActivate", ...Object.keys(rules)], owner.name);
    for (const [name, rule] of Object.entries(rules)) {
      this.#values[name] = staticOf(owner, name);
      if (!(name in server)) this.#define(name, rule);
      const option: unknown = Reflect.get(options, name);
      if (option === undefined) continue;
      check(name, option, rule);
      this.#options.set(name, this.#values[name] = option);
      if (!isUserMethod(name, this.#server[name])) this.#server[name] = option;
    }
    this.verify();
  }

  /** Returns a setting's value, even if a user's method of the same name hides the property. */
  get(name: string): unknown {
    const value = this.#server[name];
    return isUserMethod(name, value) ? this.#values[name] : value;
  }

  /**
   * Returns an object from which every setting can be read as a property. That is the server
   * itself, unless a user's method hides a setting.
   */
  view<T extends object>(): T {
    const hidden = Object.keys(this.#values).filter((name) =>
      isUserMethod(name, this.#server[name])
    );
    const shown = Object.fromEntries(hidden.map((name) => [name, { value: this.#values[name] }]));
    return hidden.length > 0 ? Object.create(this.#server, shown) : this.#server as T;
  }

  /** Records that these settings were used to bind the socket, so that changing them throws. */
  freeze(names: string[]): void {
    for (const name of names) this.#frozen.set(name, this.get(name));
  }

  /**
   * Throws if the server has a misspelled member, an invalid setting, an instance field that hides
   * a constructor option, or a frozen setting that has changed.
   */
  verify(): void {
    checkMembers(this.#server, this.#server.constructor, SERVER_SPELLINGS);
    for (const [name, option] of this.#options) {
      if (!Object.getOwnPropertyDescriptor(this.#server, name)?.writable) continue;
      if (this.get(name) !== option) {
        throw new TypeError(
          `Cannot use the option "${name}": a field hides it. Make the field static`,
        );
      }
      this.#options.delete(name);
    }
    for (const name of this.#frozen.keys()) this.#checkFrozen(name, this.get(name));
    this.#warnOfSpellings();
  }

  /**
   * Warns once about each member of the server or its class that has the Python spelling of a
   * setting. `checkSpelling` rejects only the fixed list in `SERVER_SPELLINGS`. Other such members
   * get just this warning, because a user's subclass may already use them for another purpose.
   */
  #warnOfSpellings(): void {
    const owner = this.#server.constructor;
    for (const [python, ours] of this.#misspellings) {
      const value = this.#server[python] ?? Reflect.get(owner, python);
      if (value === undefined || typeof value === "function") continue;
      this.#misspellings.delete(python);
      const message = `"${python}" in ${owner.name} is not used: the setting is spelled "${ours}"`;
      logWarning(this.#server.logger as Logger, message);
    }
  }

  #define(name: string, rule: Rule): void {
    // Settings are read for every request, and reading a closure variable is faster than looking up
    // `this.#values[name]`.
    let current = this.#values[name];
    Object.defineProperty(this.#server, name, {
      configurable: true,
      get: () => current,
      set: (value: unknown) => {
        if (isUserMethod(name, value)) {
          return void Object.defineProperty(this.#server, name, { value, writable: true });
        }
        check(name, value, rule);
        this.#checkFrozen(name, value);
        current = this.#values[name] = value;
      },
    });
  }

  #checkFrozen(name: string, value: unknown): void {
    if (!this.#frozen.has(name) || this.#frozen.get(name) === value) return;
    // An object value is left out of the message, because the `tls` setting is an object that holds
    // a private key, which must not reach a log.
    const change = typeof value === "object" ? name : `${name} to ${show(value)}`;
    throw new TypeError(
      `Cannot change ${change}: the socket is already bound. ` +
        `Make it "static ${name}", or pass it to the constructor as an option`,
    );
  }
}
