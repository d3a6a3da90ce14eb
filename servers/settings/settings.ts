import { check, type Rule, show } from "../runtime/rules.ts";
import { checkOptions, checkSpelling } from "./spelling.ts";

type Rules = Record<string, Rule>;

/** A class, seen as the holder of its statics. */
interface Class {
  readonly name: string;
}

const rulesByClass = new WeakMap<Class, Rules>();

/** Says which statics of `owner` are settings, and what each may be. Subclasses inherit them. */
export function defineSettings(owner: Class, rules: Rules): void {
  rulesByClass.set(owner, rules);
}

function rulesOf(owner: Class | null): Rules {
  return owner ? { ...rulesOf(Object.getPrototypeOf(owner)), ...rulesByClass.get(owner) } : {};
}

/** Throws if a class, or an instance of it, has a misspelled member or a bad setting. */
export function checkMembers(target: object, owner: Class): void {
  checkSpelling(target, owner.name);
  for (const [name, rule] of Object.entries(rulesOf(owner))) {
    check(name, Reflect.get(target, name), rule);
  }
}

/**
 * Gives a server its settings as properties: an option where there is one, else the static.
 * An assignment is checked at once. An instance field replaces the property unseen, so
 * {@linkcode Settings.verify} looks again before serving.
 */
export class Settings {
  readonly #server: object;
  readonly #given = new Map<string, unknown>();
  readonly #atBind = new Map<string, unknown>();

  constructor(server: object, options: object) {
    this.#server = server;
    const owner = server.constructor;
    const rules = rulesOf(owner);
    checkSpelling(owner, owner.name);
    checkSpelling(server, owner.name);
    checkOptions(options, ["bindAndActivate", ...Object.keys(rules)], owner.name);
    for (const [name, rule] of Object.entries(rules)) {
      if (!(name in server)) this.#define(name, rule, Reflect.get(owner, name));
      const option = Reflect.get(options, name);
      if (option === undefined) continue;
      Object.assign(server, { [name]: option });
      this.#given.set(name, option);
    }
    this.verify();
  }

  /** Notes that the bind has used these settings, so that a later change is an error. */
  fix(names: string[]): void {
    for (const name of names) this.#atBind.set(name, Reflect.get(this.#server, name));
  }

  /** Throws if anything that was set on the instance is wrong, or came too late. */
  verify(): void {
    checkMembers(this.#server, this.#server.constructor);
    for (const [name, option] of this.#given) {
      const field = Object.getOwnPropertyDescriptor(this.#server, name);
      if (field?.writable && field.value !== option) {
        throw new TypeError(
          `Cannot use the option "${name}": a field hides it. Make the field static`,
        );
      }
      if (field?.writable) this.#given.delete(name);
    }
    for (const name of this.#atBind.keys()) this.#checkFixed(name, Reflect.get(this.#server, name));
  }

  #define(name: string, rule: Rule, value: unknown): void {
    Object.defineProperty(this.#server, name, {
      configurable: true,
      get: () => value,
      set: (next: unknown) => {
        check(name, next, rule);
        this.#checkFixed(name, next);
        value = next;
      },
    });
  }

  #checkFixed(name: string, value: unknown): void {
    if (!this.#atBind.has(name) || this.#atBind.get(name) === value) return;
    // An object here is `tls`, whose key has no place in a log.
    const change = typeof value === "object" ? name : `${name} to ${show(value)}`;
    throw new TypeError(
      `Cannot change ${change}: the socket is already bound. ` +
        `Make it "static ${name}", or pass it to the constructor as an option`,
    );
  }
}
