import { Lifecycle } from "../servers/lifecycle/lifecycle.ts";
import { COUNT } from "../servers/runtime/rules.ts";
import { defineSettings } from "../servers/settings/settings.ts";
import { TCPServer } from "../servers/tcp_server.ts";
import { UDPServer } from "../servers/udp_server.ts";
import { UnixDatagramServer } from "../servers/unix_datagram_server.ts";
import { UnixStreamServer } from "../servers/unix_stream_server.ts";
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
   * The most requests that are handled at once. Further clients wait in the kernel's queue.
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
   * The permissions of a child, which can never exceed the server's. `"inherit"` passes on each
   * permission that the server holds without restriction. Deno does not let a program list its
   * restricted permissions, such as `--allow-read=./data`, so list here those that a child needs. A
   * change to this setting applies from the next request on.
   *
   * If the server has `--deny-env`, name each environment variable in full. If it has `--deny-net`,
   * give each host as an IP address with a port. Deno does not list what those flags deny, so the
   * server cannot tell whether a wildcard or a host name would give the child something denied.
   *
   * @default {"inherit"}
   */
  childPermissions: Deno.PermissionOptions;
}

/** The members that `ForkingMixIn` adds. */
export interface ForkingMembers extends ForkingSettings {
  /** The pids of the children that are serving a request. Idle children are not included. */
  readonly activeChildren: ReadonlySet<number>;
  /**
   * Resolves when the children that have served their last request have exited. With `blocking`,
   * it first waits for the running requests to end, and for the sockets that their handlers opened
   * and closed to finish sending. Children are reaped whether or not this method is called.
   */
  collectChildren(options?: { blocking?: boolean }): Promise<void>;
}

/**
 * Makes a server run each handler in a child process. It suits handlers that may crash, hang or
 * need fewer permissions. The socket stays in the parent, and the server's own methods, such as
 * `verifyRequest`, run there.
 *
 * A child imports the handler class by its name, so export the class. The child imports the module
 * whose URL is in the class's own `static module`, or else the main module. Start the server under
 * `if (import.meta.main)`, so that this import does not start another server.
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

/** A TCP server that runs handlers in child processes. */
export const ForkingTCPServer: MixedClass<typeof TCPServer, ForkingSettings, ForkingMembers> =
  class ForkingTCPServer extends ForkingMixIn(TCPServer) {};
/** An instance of {@linkcode ForkingTCPServer}. */
export type ForkingTCPServer = TCPServer & ForkingMembers;

/** A UDP server that runs handlers in child processes. */
export const ForkingUDPServer: MixedClass<typeof UDPServer, ForkingSettings, ForkingMembers> =
  class ForkingUDPServer extends ForkingMixIn(UDPServer) {};
/** An instance of {@linkcode ForkingUDPServer}. */
export type ForkingUDPServer = UDPServer & ForkingMembers;

/** A Unix stream server that runs handlers in child processes. */
export const ForkingUnixStreamServer: MixedClass<
  typeof UnixStreamServer,
  ForkingSettings,
  ForkingMembers
> = class ForkingUnixStreamServer extends ForkingMixIn(UnixStreamServer) {};
/** An instance of {@linkcode ForkingUnixStreamServer}. */
export type ForkingUnixStreamServer = UnixStreamServer & ForkingMembers;

/** A Unix datagram server that runs handlers in child processes. */
export const ForkingUnixDatagramServer: MixedClass<
  typeof UnixDatagramServer,
  ForkingSettings,
  ForkingMembers
> = class ForkingUnixDatagramServer extends ForkingMixIn(UnixDatagramServer) {};
/** An instance of {@linkcode ForkingUnixDatagramServer}. */
export type ForkingUnixDatagramServer = UnixDatagramServer & ForkingMembers;
