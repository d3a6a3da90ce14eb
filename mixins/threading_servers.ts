import { TCPServer } from "../servers/tcp_server.ts";
import { UDPServer } from "../servers/udp_server.ts";
import { UnixDatagramServer } from "../servers/unix_datagram_server.ts";
import { UnixStreamServer } from "../servers/unix_stream_server.ts";
import { ThreadingMixIn, type ThreadingSettings } from "./threading_mix_in.ts";
import type { MixedClass } from "./mixed_class.ts";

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
