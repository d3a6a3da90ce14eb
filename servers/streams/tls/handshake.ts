/** The two sides of a TLS handshake, through `node:tls`. */

import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { ipVersion } from "../../runtime/ip.ts";
import { checkIdentity, normalizeIdentity } from "./identity.ts";
import { readKey } from "./key.ts";
import type { StartTlsOptions, TlsClientOptions, TlsSettings } from "./settings.ts";
import type { Certificate } from "./x509/certificate.ts";
import { issuersOf, reasonToRefuse, type Side } from "./x509/chain.ts";
import { readPem, requireCertificates, writePem } from "./x509/pem.ts";
import { nameMismatch } from "./x509/server_name.ts";

/**
 * Deno sends all of a server's `ca` to each client, and some clients fail on a handshake of 64 KiB.
 * If `cert` and `ca` together have more characters than this, Deno is not given `ca`, and
 * `reasonToRefuse` alone verifies clients.
 */
const MAX_SENT_PEM = 48 * 1024;
/**
 * The `handshakeTimeout` that disables Deno's timer, which would keep a failed socket in memory.
 */
const NO_TIMER = -1;

interface HandshakeEvents {
  /**
   * Called when the handshake is complete. `refusal` resolves to the reason to refuse the peer, or
   * to `undefined` if the peer is trusted. `socket` must not be used before `refusal` has resolved
   * to `undefined`. A server with no `ca` verifies no client, so it gives no `refusal`, and
   * `socket` can be used at once.
   */
  onFinished(socket: TLSSocket, refusal?: Promise<string | undefined>): void;
  onRefused(cause: string): void;
}

export interface Handshake {
  readonly peer: Side;
  /** Starts TLS over `ciphertext`. Throws a `TypeError` if `cert` and `key` cannot be used. */
  start(ciphertext: Duplex, events: HandshakeEvents): void;
}

export function asServer(options: StartTlsOptions): Handshake {
  const { ca, alpnProtocols } = options;
  const identity = normalizeIdentity(options);
  const trusted = ca === undefined ? undefined : requireCertificates("ca", ca);
  const context = contextOf(identity, trusted);
  const isTooLarge = trusted && identity.cert.length + context.ca!.length > MAX_SENT_PEM;
  if (isTooLarge) {
    // The intermediates of the server's own chain may be in `ca`, which Deno will not be given.
    // They are appended to `cert`, so that clients still receive them.
    context.cert += writePem(issuersOf(readPem(identity.cert), trusted));
    context.ca = undefined;
  }
  return {
    peer: "client",
    start(ciphertext, { onFinished, onRefused }) {
      const server = process.getBuiltinModule("node:tls").createServer({
        ...context,
        requestCert: trusted !== undefined,
        // With this option on, Deno would close the socket before we could see the certificate and
        // say what is wrong with it. `reasonToRefuse` refuses the client instead.
        rejectUnauthorized: false,
        ALPNProtocols: alpnProtocols && [...alpnProtocols],
        handshakeTimeout: NO_TIMER,
      });
      // An error during `emit` comes before any input, so it means that `cert` or `key` is bad.
      let unusable = false;
      server.on("tlsClientError", () => unusable = true).emit("connection", ciphertext);
      if (unusable) throwIdentityError(identity);
      server.on("tlsClientError", (error) => onRefused(causeOf(error)));
      server.on("secureConnection", (socket) => {
        if (!trusted) return onFinished(socket);
        const denoError = isTooLarge ? undefined : denoErrorOf(socket);
        onFinished(
          socket,
          reasonToRefuse("client", certificatesFrom(socket), { trusted, denoError }),
        );
      });
    },
  };
}

export function asClient(options: TlsClientOptions & { serverName: string }): Handshake {
  const { cert, key, ca, alpnProtocols } = options;
  const name = options.serverName.replace(/\.$|%.*/, "");
  const identity = cert && key ? normalizeIdentity({ cert, key }) : undefined;
  // `readKey` throws for an unreadable key. Deno would connect without a certificate instead.
  if (identity) readKey(identity.key);
  const trusted = ca === undefined ? undefined : requireCertificates("ca", ca);

  async function reasonToRefuseServer(socket: TLSSocket): Promise<string | undefined> {
    if (socket.isSessionReused()) return "the session was resumed, so Deno has verified nothing";
    const sent = certificatesFrom(socket);
    return await reasonToRefuse("server", sent, { trusted, denoError: denoErrorOf(socket) }) ??
      nameMismatch(name, sent[0]);
  }

  return {
    peer: "server",
    start(ciphertext, { onFinished, onRefused }) {
      const tls = process.getBuiltinModule("node:tls");
      const secureContext = tls.createSecureContext(contextOf(identity, trusted));
      // Deno does not verify a session that it resumes. It never resumes one on a context that
      // `addCACert` has changed, even with an empty string. If that stops working,
      // `reasonToRefuseServer` refuses the resumed session.
      secureContext.context.addCACert("");
      const socket = tls.connect({
        socket: ciphertext,
        secureContext,
        servername: ipVersion(name) ? undefined : name,
        ALPNProtocols: alpnProtocols && [...alpnProtocols],
        // `reasonToRefuseServer` checks both the chain and the name, with more specific messages
        // than Deno's.
        rejectUnauthorized: false,
        checkServerIdentity: () => undefined,
      });
      // Deno calls `getPeerCertificate` to get the argument of `checkServerIdentity`, which is
      // unused here. `getPeerCertificate` is replaced with a stub, because the real method throws
      // an uncatchable error on a malformed chain, and never returns if two certificates in `ca`
      // have signed each other.
      Object.assign(socket, { getPeerCertificate: () => ({}) });
      const onError = (error: Error): void => onRefused(causeOf(error));
      socket.on("error", onError).on("secureConnect", () => {
        onFinished(socket.off("error", onError), reasonToRefuseServer(socket));
      });
      if (socket.destroyed) throwIdentityError(identity!);
    },
  };
}

function contextOf(
  identity: TlsSettings | undefined,
  trusted?: Certificate[],
): TlsClientOptions & { ciphers: string } {
  return {
    ...identity,
    ca: trusted && writePem(trusted),
    // At a security level above 0, Deno parses the key a second time to check its size, which takes
    // a tenth of a handshake's time. That check is redundant, because Deno's TLS refuses a weak key
    // at any level. Level 0 does not change which ciphers Deno uses.
    ciphers: "DEFAULT:@SECLEVEL=0",
  };
}

function throwIdentityError(identity: TlsSettings): never {
  checkIdentity(identity);
  throw new TypeError("Cannot use cert: Deno cannot read its first certificate");
}

/**
 * Returns the DER certificates that the peer sent, its own first. The list is empty, and so the
 * peer is refused, if `X509Certificate` cannot parse one of them or parses it as a different
 * certificate, or if a version of Deno lacks the undocumented `getPeerCertificateChain`.
 *
 * The public `getPeerCertificate(true)` cannot be used. If a DER certificate has the PEM text of
 * another certificate inside it, that method returns the inner certificate, which is not the one
 * that Deno has verified.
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

function denoErrorOf({ authorized, authorizationError }: TLSSocket): string | undefined {
  return authorized ? undefined : String(authorizationError);
}

function causeOf({ code, message }: Error & { code?: string }): string {
  return code === "ERR_SSL_WRONG_VERSION_NUMBER" ? "what the peer sent is not TLS" : message.trim();
}
