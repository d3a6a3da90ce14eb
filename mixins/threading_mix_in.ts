import { Lifecycle } from "../servers/lifecycle/lifecycle.ts";
import { BOOLEAN, COUNT } from "../servers/runtime/rules.ts";
import { defineSettings } from "../servers/settings/settings.ts";
import { TCPServer } from "../servers/tcp_server.ts";
import { UDPServer } from "../servers/udp_server.ts";
import { UnixDatagramServer } from "../servers/unix_datagram_server.ts";
import { UnixStreamServer } from "../servers/unix_stream_server.ts";
import { AsyncMixIn, type AsyncSettings } from "./async_mix_in.ts";
import {
  type AnyServerClass,
  inherited,
  type MixedClass,
  type ServerClass,
} from "./mixed_class.ts";
import { ThreadPool } from "./threading/thread_pool.ts";

/** The settings that `ThreadingMixIn` adds. */
export interface ThreadingSettings extends AsyncSettings {
  /**
   * The most Workers that the server starts. Each Worker can run many requests at once.
   *
   * @default {Math.max(4, navigator.hardwareConcurrency)}
   */
  maxThreads: number;
  /**
   * Whether `serverClose()` cuts running handlers off instead of waiting.
   *
   * @default {false}
   */
  daemonThreads: boolean;
}

/**
 * Makes a server run handlers in a pool of Web Workers. It suits handlers that compute. The socket
 * stays on the main thread, and the server's own methods, such as `verifyRequest`, run there.
 *
 * A Worker imports the handler class by its name, so export the class. The Worker imports the
 * module whose URL is in the class's own `static module`, or else the main module. Start the server
 * under `if (import.meta.main)`, so that this import does not start another server.
 *
 * @example
 * ```ts
 * import { TCPServer, ThreadingMixIn } from "@socketserver/core";
 *
 * export class Pair extends ThreadingMixIn(TCPServer) {
 *   static override maxThreads = 2;
 * }
 * ```
 *
 * @throws {TypeError} If `Base` is not a server class.
 */
export function ThreadingMixIn<Base extends ServerClass>(
  Base: Base,
): MixedClass<Base, ThreadingSettings> {
  return class ThreadingServer extends AsyncMixIn(Base as unknown as AnyServerClass) {
    static maxThreads = inherited(Base, "maxThreads", Math.max(4, navigator.hardwareConcurrency));
    static daemonThreads = inherited(Base, "daemonThreads", false);

    static {
      defineSettings(this, { maxThreads: COUNT, daemonThreads: BOOLEAN });
    }

    declare maxThreads: number;
    declare daemonThreads: boolean;

    constructor(...args: ConstructorParameters<AnyServerClass>) {
      super(...args);
      const lifecycle = Lifecycle.of(this);
      const { onClose } = lifecycle;
      lifecycle.onClose = () => this.daemonThreads ? "cut" : onClose();
      lifecycle.executor = new ThreadPool(this);
    }
  } as never;
}

/** A TCP server that runs handlers in a pool of Web Workers. */
export const ThreadingTCPServer: MixedClass<typeof TCPServer, ThreadingSettings> =
  class ThreadingTCPServer extends ThreadingMixIn(TCPServer) {};
/** An instance of {@linkcode ThreadingTCPServer}. */
export type ThreadingTCPServer = TCPServer & ThreadingSettings;

/** A UDP server that runs handlers in a pool of Web Workers. */
export const ThreadingUDPServer: MixedClass<typeof UDPServer, ThreadingSettings> =
  class ThreadingUDPServer extends ThreadingMixIn(UDPServer) {};
/** An instance of {@linkcode ThreadingUDPServer}. */
export type ThreadingUDPServer = UDPServer & ThreadingSettings;

/** A Unix stream server that runs handlers in a pool of Web Workers. */
export const ThreadingUnixStreamServer: MixedClass<typeof UnixStreamServer, ThreadingSettings> =
  class ThreadingUnixStreamServer extends ThreadingMixIn(UnixStreamServer) {};
/** An instance of {@linkcode ThreadingUnixStreamServer}. */
export type ThreadingUnixStreamServer = UnixStreamServer & ThreadingSettings;

/** A Unix datagram server that runs handlers in a pool of Web Workers. */
export const ThreadingUnixDatagramServer: MixedClass<typeof UnixDatagramServer, ThreadingSettings> =
  class ThreadingUnixDatagramServer extends ThreadingMixIn(UnixDatagramServer) {};
/** An instance of {@linkcode ThreadingUnixDatagramServer}. */
export type ThreadingUnixDatagramServer = UnixDatagramServer & ThreadingSettings;
