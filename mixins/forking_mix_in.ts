import { Lifecycle } from "../servers/lifecycle/lifecycle.ts";
import { COUNT } from "../servers/runtime/rules.ts";
import { defineSettings } from "../servers/settings/settings.ts";
import { AsyncMixIn } from "./async_mix_in.ts";
import { ChildPool } from "./forking/child_pool.ts";
import { PERMISSIONS } from "./forking/grants.ts";
import {
  type AnyServerClass,
  inherited,
  type MixedClass,
  type ServerClass,
} from "./mixed_class.ts";

/** The settings that `ForkingMixIn` adds. */
export interface ForkingSettings {
  /**
   * Whether `serverClose()` waits for running handlers. If not, they end in the background.
   *
   * @default {true}
   */
  blockOnClose: boolean;
  /**
   * The most requests at once. Further clients wait in the kernel's queue.
   *
   * @default {40}
   */
  maxChildren: number;
  /**
   * How many requests a child serves, one after another, before it is replaced.
   *
   * @default {1}
   */
  maxRequestsPerChild: number;
  /**
   * What a child may do, which is never more than the server may. `"inherit"` passes on each
   * permission that the server holds without restriction. Deno does not show narrower ones, so list
   * those here. Where the server has `--deny-env` or `--deny-net`, name each variable, or each IP
   * address with its port. A change applies from the next request on.
   *
   * @default {"inherit"}
   */
  childPermissions: Deno.PermissionOptions;
}

/** The members that `ForkingMixIn` adds. */
export interface ForkingMembers extends ForkingSettings {
  /** The pids of the children that are serving a request. A spare is not among them. */
  readonly activeChildren: ReadonlySet<number>;
  /**
   * Resolves when the children that have finished are gone. With `blocking`, it first waits for the
   * requests under way. Children are reaped whether or not this is called.
   */
  collectChildren(options?: { blocking?: boolean }): Promise<void>;
}

/**
 * Makes a server run each handler in a child process. It suits handlers that may crash, hang or
 * need fewer permissions. The socket and every hook of the server stay in the parent.
 *
 * A child imports the handler class by its name, from the class's own `static module` or else from
 * the main module. So export the class, and start the server under `if (import.meta.main)`.
 *
 * @example
 * ```ts
 * import { ForkingMixIn, TCPServer } from "@socketserver/core";
 *
 * export class Prefork extends ForkingMixIn(TCPServer) {
 *   static override maxRequestsPerChild = 1000;
 * }
 * ```
 *
 * @throws {TypeError} If `Base` is not a server class.
 */
export function ForkingMixIn<Base extends ServerClass>(
  Base: Base,
): MixedClass<Base, ForkingSettings, ForkingMembers> {
  return class ForkingServer extends AsyncMixIn(Base as unknown as AnyServerClass) {
    static override timeout = inherited<number | null>(Base, "timeout", null) ?? 300;
    static maxChildren = inherited(Base, "maxChildren", 40);
    static maxRequestsPerChild = inherited(Base, "maxRequestsPerChild", 1);
    static childPermissions = inherited(Base, "childPermissions", "inherit");

    static {
      defineSettings(this, {
        maxChildren: COUNT,
        maxRequestsPerChild: COUNT,
        childPermissions: PERMISSIONS,
      });
    }

    declare maxChildren: number;
    declare maxRequestsPerChild: number;
    declare childPermissions: Deno.PermissionOptions;

    readonly #pool = new ChildPool(this);

    constructor(...args: ConstructorParameters<AnyServerClass>) {
      super(...args);
      const lifecycle = Lifecycle.of(this);
      lifecycle.limit = () => Math.min(this.maxChildren, this.maxConcurrency);
      lifecycle.executor = this.#pool;
    }

    get activeChildren(): ReadonlySet<number> {
      return this.#pool.active;
    }

    collectChildren({ blocking = false }: { blocking?: boolean } = {}): Promise<void> {
      return this.#pool.collect(blocking);
    }
  } as never;
}
