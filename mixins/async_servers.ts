import { TCPServer } from "../servers/tcp_server.ts";
import { UDPServer } from "../servers/udp_server.ts";
import { UnixDatagramServer } from "../servers/unix_datagram_server.ts";
import { UnixStreamServer } from "../servers/unix_stream_server.ts";
import { AsyncMixIn, type AsyncSettings } from "./async_mix_in.ts";
import type { MixedClass } from "./mixed_class.ts";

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
