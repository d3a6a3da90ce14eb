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

const RULES = Symbol("rules");

/** A class, seen as the holder of its statics. */
interface Class {
  readonly name: string;
  readonly [RULES]?: Record<string, Rule>;
}

/** Says which statics of `owner` are settings, and what each may be. Subclasses inherit them. */
export function defineSettings(owner: Class, rules: Record<string, Rule>): void {
  Object.defineProperty(owner, RULES, { value: { ...owner[RULES], ...rules } });
}

/** A program may have had a method of this name before there was such a setting. */
function isUserMethod(name: string, value: unknown): boolean {
  return typeof value === "function" && !RESERVED.includes(name);
}

function staticOf(owner: Class, name: string): unknown {
  const value: unknown = Reflect.get(owner, name);
  return isUserMethod(name, value) ? staticOf(Object.getPrototypeOf(owner), name) : value;
}

/** Throws if a class, or an instance of it, has a misspelled member or a bad setting. */
export function checkMembers(target: object, owner: Class, spellings: Spellings): void {
  checkSpelling(target, owner.name, spellings);
  for (const [name, rule] of Object.entries(owner[RULES] ?? {})) {
    const value: unknown = Reflect.get(target, name);
    if (!isUserMethod(name, value)) check(name, value, rule);
  }
}

/**
 * Gives a server its settings as properties: an option where there is one, else the static.
 * An assignment is checked at once. An instance field replaces the property unseen, so
 * {@linkcode Settings.verify} looks again before serving.
 */
export class Settings {
  readonly #server: Record<string, unknown>;
  readonly #values: Record<string, unknown> = {};
  readonly #options = new Map<string, unknown>();
  readonly #frozen = new Map<string, unknown>();
  /** The Python spellings that have not been warned of. */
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

  /** A setting's value, also where a method of the program's own hides it. */
  get(name: string): unknown {
    const value = this.#server[name];
    return isUserMethod(name, value) ? this.#values[name] : value;
  }

  /** The server, or a view of it in which no setting is hidden. */
  view<T extends object>(): T {
    const hidden = Object.keys(this.#values).filter((name) =>
      isUserMethod(name, this.#server[name])
    );
    const shown = Object.fromEntries(hidden.map((name) => [name, { value: this.#values[name] }]));
    return hidden.length > 0 ? Object.create(this.#server, shown) : this.#server as T;
  }

  /** Notes that the bind has used these settings, so that a later change is an error. */
  freeze(names: string[]): void {
    for (const name of names) this.#frozen.set(name, this.get(name));
  }

  /** Throws if anything that was set on the instance is wrong, or came too late. */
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
    // Hot paths read these, and a variable is quicker to read than a property by its name.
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
    // An object here is `tls`, whose key has no place in a log.
    const change = typeof value === "object" ? name : `${name} to ${show(value)}`;
    throw new TypeError(
      `Cannot change ${change}: the socket is already bound. ` +
        `Make it "static ${name}", or pass it to the constructor as an option`,
    );
  }
}
