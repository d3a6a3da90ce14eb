/** The server's side of a TLS handshake, through `node:tls`. */

import type { Duplex } from "node:stream";
import type { DetailedPeerCertificate, SecureContextOptions, TLSSocket } from "node:tls";
import { checkKindOfKey } from "./key.ts";
import type { StartTlsOptions, TlsInfo } from "./settings.ts";
import { objectionTo } from "./x509/chain.ts";

/** Deno would keep a failed socket until its own timer had run out. This turns that one off. */
const NO_TIMER = -1;

export interface HandshakeEvents {
  onSecure(socket: TLSSocket, info: TlsInfo): void;
  onRefused(cause: string): void;
}

/** Starts a handshake over `wire`. Throws if the certificate and the key cannot be used. */
export function handshake(wire: Duplex, options: StartTlsOptions, events: HandshakeEvents): void {
  const { key, ca, alpnProtocols } = options;
  // A `TLSSocket` that is made directly lets a client through whose certificate is not trusted.
  const server = process.getBuiltinModule("node:tls").createServer({
    ...contextOf(options),
    requestCert: ca !== undefined,
    rejectUnauthorized: true,
    ALPNProtocols: alpnProtocols && [...alpnProtocols],
    handshakeTimeout: NO_TIMER,
  });
  // Until the first byte is read, only the server's own settings can be at fault.
  let unusable = false;
  server.on("tlsClientError", () => unusable = true).emit("connection", wire);
  if (unusable) {
    checkKindOfKey(key);
    throw new TypeError(
      "Cannot start TLS: cert and key must be a certificate chain and its own unencrypted key",
    );
  }
  server.on("tlsClientError", (error, socket) => events.onRefused(causeOf(error, socket)));
  server.once("secureConnection", async (socket) => {
    const objection = ca && await objectionTo("client", certificatesFrom(socket), ca);
    if (!objection) return events.onSecure(socket, infoOf(socket));
    socket.destroy();
    events.onRefused(objection);
  });
}

function contextOf({ cert, key, ca }: Partial<StartTlsOptions>): SecureContextOptions {
  return {
    cert,
    key,
    // Under the usual label, `getPeerCertificate` adds `ca` to what the peer sent, and never
    // returns if two of its authorities have signed each other.
    ca: ca?.replace(/(?<=-----(BEGIN|END) )CERTIFICATE/g, "X509 CERTIFICATE"),
    // All that this changes is that the key is not read an extra time to measure it, at a tenth of
    // a handshake's cost. Deno chooses the ciphers and refuses a weak key either way.
    ciphers: "DEFAULT:@SECLEVEL=0",
  };
}

/** What the peer sent, its own certificate first. Nothing, if Deno cannot read all of it. */
function certificatesFrom(socket: TLSSocket): Uint8Array[] {
  const sent = new Set<DetailedPeerCertificate>();
  try {
    let link = socket.getPeerCertificate(true);
    for (; link?.raw && !sent.has(link); link = link.issuerCertificate) sent.add(link);
  } catch {
    return [];
  }
  return [...sent].map(({ raw }) => raw);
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
