/**
 * Python's `socketserver` for Deno. Write a handler class, and serve it over TCP, UDP or a Unix
 * socket. A server runs handlers in one of four ways: one at a time, concurrently on the event
 * loop, in Web Workers, or in child processes.
 *
 * @example
 * ```ts no-eval
 * import { AsyncTCPServer, StreamRequestHandler } from "@socketserver/core";
 *
 * export class Echo extends StreamRequestHandler {
 *   override async handle(): Promise<void> {
 *     for await (const line of this.rfile) await this.wfile.write(line);
 *   }
 * }
 *
 * if (import.meta.main) {
 *   await using server = new AsyncTCPServer(["localhost", 9999], Echo);
 *   await server.serveForever();
 * }
 * ```
 *
 * @module
 */

export { BaseServer, type ServeOptions, type ServerOptions } from "./servers/base_server.ts";
export { TCPServer, type TCPServerOptions } from "./servers/tcp_server.ts";
export { UDPServer, type UDPServerOptions } from "./servers/udp_server.ts";
export { UnixStreamServer } from "./servers/unix_stream_server.ts";
export { UnixDatagramServer } from "./servers/unix_datagram_server.ts";
export { select } from "./servers/select.ts";
export type {
  AddressFamily,
  HostAndPort,
  InetAddress,
  SocketAddress,
  SocketPath,
  SocketType,
  UnixAddress,
} from "./servers/runtime/address.ts";
export type { Logger } from "./servers/runtime/log.ts";
export type { Handler, HandlerClass } from "./servers/lifecycle/handler_class.ts";
export { runHandler } from "./servers/lifecycle/run_handler.ts";
export type {
  DatagramRequest,
  DatagramServerSocket,
  DatagramSocket,
} from "./servers/datagrams/datagram_socket.ts";
export type { ListeningSocket } from "./servers/sockets/stream_listener.ts";
export { type ConnectionOptions, createConnection } from "./servers/sockets/create_connection.ts";
export { createListener, type Listener } from "./servers/sockets/create_listener.ts";
export { socketpair } from "./servers/streams/socketpair.ts";
export type { ReadOptions, StreamSocket } from "./servers/streams/stream_socket.ts";
export type {
  StartTlsOptions,
  TlsClientOptions,
  TlsInfo,
  TlsSettings,
} from "./servers/streams/tls/settings.ts";

export { BaseRequestHandler, type HandlerServer } from "./handlers/base_request_handler.ts";
export { StreamRequestHandler } from "./handlers/stream_request_handler.ts";
export { DatagramRequestHandler } from "./handlers/datagram_request_handler.ts";
export { makefile } from "./handlers/makefile.ts";
export { type Remote, remote } from "./handlers/remote.ts";
export type { RFile } from "./handlers/rfile.ts";
export type { WFile } from "./handlers/wfile.ts";

export * from "./mixins/async_mix_in.ts";
export * from "./mixins/threading_mix_in.ts";
export * from "./mixins/forking_mix_in.ts";
export { type ParallelOptions, serveParallel } from "./mixins/serve_parallel.ts";
export type { MixedClass, ServerClass } from "./mixins/mixed_class.ts";
