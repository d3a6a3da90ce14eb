/** The two sides of a TLS handshake, through `node:tls`. */

import type { Duplex } from "node:stream";
import type { SecureContextOptions, TLSSocket } from "node:tls";
import { ipVersion } from "../../runtime/ip.ts";
import { checkKey } from "./key.ts";
import type { StartTlsOptions, TlsClientOptions } from "./settings.ts";
import { objectionTo, type Side } from "./x509/chain.ts";
import { isForServer } from "./x509/server_name.ts";

/** Deno would keep a failed socket until its own timer had run out. This turns that one off. */
const NO_TIMER = -1;

export interface HandshakeEvents {
  /** `socket` must not be used until `objection` has turned out to be none. */
  onFinished(socket: TLSSocket, objection?: Promise<string | undefined>): void;
  onRefused(cause: string): void;
}

export interface Handshake {
  readonly peer: Side;
  /** Throws if our own certificate and key cannot be used. */
  start(wire: Duplex, events: HandshakeEvents): void;
}

export function asServer(options: StartTlsOptions): Handshake {
  const { key, ca, alpnProtocols } = options;
  return {
    peer: "client",
    start(wire, { onFinished, onRefused }) {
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
      if (unusable) refuseIdentity(key);
      server.on("tlsClientError", (error, socket) => {
        onRefused(socket.authorizationError ? refusalByDeno("client", socket) : causeOf(error));
      }).on("secureConnection", (socket) => {
        if (ca === undefined) onFinished(socket);
        else onFinished(socket, objectionTo("client", certificatesFrom(socket), ca));
      });
    },
  };
}

export function asClient(options: TlsClientOptions & { serverName: string }): Handshake {
  const { key, ca, alpnProtocols } = options;
  const name = options.serverName.replace(/\.$|%.*/, "");
  // With a key that it cannot read, Deno would go on with no certificate.
  if (key !== undefined) checkKey(key);

  async function objectionToServer(socket: TLSSocket): Promise<string | undefined> {
    const sent = certificatesFrom(socket);
    const objection = await objectionTo("server", sent, ca);
    if (objection) return objection;
    if (!socket.authorized || socket.isSessionReused()) {
      const advice = ca
        ? ""
        : ". If it is self-signed or from a private authority, pass that as ca";
      return refusalByDeno("server", socket) + advice;
    }
    if (!isForServer(name, sent[0])) return `the server's certificate is not for the name ${name}`;
  }

  return {
    peer: "server",
    start(wire, { onFinished, onRefused }) {
      const tls = process.getBuiltinModule("node:tls");
      const secureContext = tls.createSecureContext(contextOf(options));
      // Deno verifies no session that it resumes, and resumes none once its roots are added to.
      secureContext.context.addCACert("");
      const socket = tls.connect({
        socket: wire,
        secureContext,
        servername: ipVersion(name) ? undefined : name,
        ALPNProtocols: alpnProtocols && [...alpnProtocols],
        // `objectionToServer` does both, since Deno gives one reason for most of its refusals.
        rejectUnauthorized: false,
        checkServerIdentity: () => undefined,
      });
      // Deno calls this for `checkServerIdentity`, where nobody catches what a bad chain throws.
      Object.assign(socket, { getPeerCertificate: () => ({}) });
      const onError = (error: Error): void => onRefused(causeOf(error));
      socket.on("error", onError).on("secureConnect", () => {
        onFinished(socket.off("error", onError), objectionToServer(socket));
      });
      if (socket.destroyed) refuseIdentity(key!);
    },
  };
}

function contextOf({ cert, key, ca }: TlsClientOptions): SecureContextOptions {
  return {
    cert,
    key,
    ca,
    // All that this changes is that the key is not read an extra time to measure it, at a tenth of
    // a handshake's cost. Deno chooses the ciphers and refuses a weak key either way.
    ciphers: "DEFAULT:@SECLEVEL=0",
  };
}

function refuseIdentity(key: string): never {
  checkKey(key);
  throw new TypeError(
    "Cannot start TLS: cert and key must be a certificate chain and its own unencrypted key",
  );
}

/**
 * The certificates that the peer sent, its own first, or none if `X509Certificate` misreads one.
 *
 * The public `getPeerCertificate(true)` cannot be used. If an entry has PEM text inside it, that
 * method returns the inner certificate, which is not the one that Deno has verified.
 */
function certificatesFrom(socket: TLSSocket): Uint8Array[] {
  const { X509Certificate } = process.getBuiltinModule("node:crypto");
  try {
    const sent: Uint8Array[] =
      Reflect.get(socket, "_handle").getPeerCertificateChain().certificates;
    return sent.every((raw) => new X509Certificate(raw).raw.equals(raw)) ? sent : [];
  } catch {
    return [];
  }
}

function refusalByDeno(peer: Side, { authorizationError }: TLSSocket): string {
  return `the ${peer}'s certificate is not a current one of X.509 version 3 from a trusted ` +
    `issuer: ${authorizationError}`;
}

function causeOf({ code, message }: Error & { code?: string }): string {
  return code === "ERR_SSL_WRONG_VERSION_NUMBER" ? "what the peer sent is not TLS" : message.trim();
}
