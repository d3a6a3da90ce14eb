import { BaseServer } from "../servers/base_server.ts";
import { Lifecycle } from "../servers/lifecycle/lifecycle.ts";
import { BOOLEAN, COUNT, show } from "../servers/runtime/rules.ts";
import { defineSettings } from "../servers/settings/settings.ts";
import { TCPServer } from "../servers/tcp_server.ts";
import { UDPServer } from "../servers/udp_server.ts";
import { UnixDatagramServer } from "../servers/unix_datagram_server.ts";
import { UnixStreamServer } from "../servers/unix_stream_server.ts";
import {
  type AnyServerClass,
  inherited,
  type MixedClass,
  type ServerClass,
} from "./mixed_class.ts";

/** The settings that `AsyncMixIn` adds. */
export interface AsyncSettings {
  /**
   * The most requests that are handled at once. Further clients wait in the kernel's queue.
   *
   * @default {10000}
   */
  maxConcurrency: number;
  /**
   * Whether `serverClose()` waits for running handlers. If not, they end in the background.
   *
   * @default {true}
   */
  blockOnClose: boolean;
}

/**
 * Makes a server run many handlers at once on the event loop. It suits handlers that wait on I/O
 * or share state.
 *
 * @example
 * ```ts
 * import { AsyncMixIn, TCPServer } from "@socketserver/core";
 *
 * export class Busy extends AsyncMixIn(TCPServer) {
 *   static override maxConcurrency = 50_000;
 * }
 * ```
 *
 * @throws {TypeError} If `Base` is not a server class.
 */
export function AsyncMixIn<Base extends ServerClass>(Base: Base): MixedClass<Base, AsyncSettings> {
  const server: unknown = Base;
  if (server !== BaseServer && !(Base?.prototype instanceof BaseServer)) {
    throw new TypeError(`Cannot mix into ${show(Base)}: it must be a server class`);
  }

  return class AsyncServer extends (server as AnyServerClass) implements AsyncSettings {
    static maxConcurrency = inherited(Base, "maxConcurrency", 10_000);
    static blockOnClose = inherited(Base, "blockOnClose", true);

    static {
      defineSettings(this, { maxConcurrency: COUNT, blockOnClose: BOOLEAN });
    }

    declare maxConcurrency: number;
    declare blockOnClose: boolean;

    readonly #lifecycle = Lifecycle.of(this);

    constructor(...args: ConstructorParameters<AnyServerClass>) {
      super(...args);
      this.#lifecycle.limit = () => this.maxConcurrency;
      this.#lifecycle.onClose = () => this.blockOnClose ? "wait" : "leave";
    }

    override processRequest(request: unknown, clientAddress: unknown): void {
      this.#lifecycle.requests.process(request, clientAddress, async (record) => {
        this.#lifecycle.enter();
        try {
          await record.finish(request, clientAddress);
        } catch (error) {
          await record.report(request, clientAddress, error);
        }
        await record.close(request);
        this.#lifecycle.leave();
      });
    }
  } as never;
}

/** A TCP server that runs handlers on the event loop, many at once. */
export const AsyncTCPServer: MixedClass<typeof TCPServer, AsyncSettings> = class AsyncTCPServer
  extends AsyncMixIn(TCPServer) {};
/** An instance of {@linkcode AsyncTCPServer}. */
export type AsyncTCPServer = TCPServer & AsyncSettings;

/** A UDP server that runs handlers on the event loop, many at once. */
export const AsyncUDPServer: MixedClass<typeof UDPServer, AsyncSettings> = class AsyncUDPServer
  extends AsyncMixIn(UDPServer) {};
/** An instance of {@linkcode AsyncUDPServer}. */
export type AsyncUDPServer = UDPServer & AsyncSettings;

/** A Unix stream server that runs handlers on the event loop, many at once. */
export const AsyncUnixStreamServer: MixedClass<typeof UnixStreamServer, AsyncSettings> =
  class AsyncUnixStreamServer extends AsyncMixIn(UnixStreamServer) {};
/** An instance of {@linkcode AsyncUnixStreamServer}. */
export type AsyncUnixStreamServer = UnixStreamServer & AsyncSettings;

/** A Unix datagram server that runs handlers on the event loop, many at once. */
export const AsyncUnixDatagramServer: MixedClass<typeof UnixDatagramServer, AsyncSettings> =
  class AsyncUnixDatagramServer extends AsyncMixIn(UnixDatagramServer) {};
/** An instance of {@linkcode AsyncUnixDatagramServer}. */
export type AsyncUnixDatagramServer = UnixDatagramServer & AsyncSettings;
