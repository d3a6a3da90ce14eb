import { TCPServer } from "../servers/tcp_server.ts";
import { UDPServer } from "../servers/udp_server.ts";
import { UnixDatagramServer } from "../servers/unix_datagram_server.ts";
import { UnixStreamServer } from "../servers/unix_stream_server.ts";
import { type ForkingMembers, ForkingMixIn, type ForkingSettings } from "./forking_mix_in.ts";
import type { MixedClass } from "./mixed_class.ts";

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
