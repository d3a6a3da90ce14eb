/** The server's side of a TLS handshake, through `node:tls`. */

import type { Duplex } from "node:stream";
import type { Server, TLSSocket } from "node:tls";
import { objectionTo } from "./client_certificate.ts";
import type { StartTlsOptions, TlsInfo } from "./settings.ts";

/** Deno would keep a failed socket until its own timer had run out. This turns that one off. */
const NO_TIMER = -1;

export interface HandshakeEvents {
  onSecure(socket: TLSSocket, info: TlsInfo): void;
  onRefused(cause: string): void;
}

/** A `tls.Server` cannot tell which wire an event is about, so each does one handshake at a time. */
interface Greeter {
  readonly server: Server;
  readonly settings: readonly unknown[];
}

/** Making one reads its key, at a tenth of a handshake's cost. The oldest go past this many. */
const MOST_IDLE = 32;
const idle: Greeter[] = [];

function greeterFor({ cert, key, ca, alpnProtocols }: StartTlsOptions): Greeter {
  const settings = [cert, key, ca, JSON.stringify(alpnProtocols)];
  const at = idle.findLastIndex((other) => other.settings.every((own, i) => own === settings[i]));
  if (at >= 0) return idle.splice(at, 1)[0];
  // A `TLSSocket` that is made directly lets a client through whose certificate is not trusted.
  const server = process.getBuiltinModule("node:tls").createServer({
    cert,
    key,
    ca,
    requestCert: ca !== undefined,
    rejectUnauthorized: true,
    ALPNProtocols: alpnProtocols && [...alpnProtocols],
    handshakeTimeout: NO_TIMER,
  });
  return { server, settings };
}

/** Starts a handshake over `wire`. Throws if the certificate and the key cannot be used. */
export function handshake(wire: Duplex, options: StartTlsOptions, events: HandshakeEvents): void {
  const { ca } = options;
  let unusable: unknown;
  try {
    const greeter = greeterFor(options);
    const { server } = greeter;
    // Until the first byte is read, only the server's own settings can be at fault.
    server.on("tlsClientError", (error) => unusable = error).emit("connection", wire);
    if (unusable) throw unusable;
    server.on("tlsClientError", (error, socket) => events.onRefused(causeOf(error, socket)));
    server.once("secureConnection", (socket) => {
      // A socket that has failed may report again, but one that has come this far never does.
      server.removeAllListeners("tlsClientError");
      if (idle.push(greeter) > MOST_IDLE) idle.shift();
      const objection = ca === undefined ? undefined : objectionTo(socket, ca);
      if (!objection) return events.onSecure(socket, infoOf(socket));
      socket.destroy();
      events.onRefused(objection);
    });
  } catch (cause) {
    throw new TypeError(
      "Cannot start TLS: cert and key must be a certificate chain and its own unencrypted key",
      { cause },
    );
  }
}

function infoOf(socket: TLSSocket): TlsInfo {
  return {
    alpnProtocol: socket.alpnProtocol || null,
    serverName: Reflect.get(socket, "servername") || null,
    peerCertificate: socket.getPeerX509Certificate() ?? null,
  };
}

function causeOf(error: Error, { authorizationError }: TLSSocket): string {
  if (!authorizationError) return error.message.trim();
  return `the client's certificate is not a current one of X.509 version 3 from ca: ` +
    authorizationError;
}
