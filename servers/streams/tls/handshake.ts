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
 * Deno sends the whole of a server's `ca` to each client, and some clients fail on a handshake of
 * 64 KiB. If `cert` and `ca` have more characters than this, only we verify clients against `ca`.
 */
const MAX_SENT_PEM = 48 * 1024;
/** Deno would keep a failed socket until its own timer had run out. This turns that one off. */
const NO_TIMER = -1;

export interface HandshakeEvents {
  /** `socket` must not be used until `refusal` has turned out to be none. */
  onFinished(socket: TLSSocket, refusal?: Promise<string | undefined>): void;
  onRefused(cause: string): void;
}

export interface Handshake {
  readonly peer: Side;
  /** Throws if our own certificate and key cannot be used. */
  start(ciphertext: Duplex, events: HandshakeEvents): void;
}

export function asServer(options: StartTlsOptions): Handshake {
  const { ca, alpnProtocols } = options;
  const identity = normalizeIdentity(options);
  const trusted = ca === undefined ? undefined : requireCertificates("ca", ca);
  const context = contextOf(identity, trusted);
  const isTooLarge = trusted && identity.cert.length + context.ca!.length > MAX_SENT_PEM;
  if (isTooLarge) {
    // The server's own intermediates may be in `ca`, and its clients still need those.
    context.cert += writePem(issuersOf(readPem(identity.cert), trusted));
    context.ca = undefined;
  }
  return {
    peer: "client",
    start(ciphertext, { onFinished, onRefused }) {
      const server = process.getBuiltinModule("node:tls").createServer({
        ...context,
        requestCert: trusted !== undefined,
        // `reasonToRefuse` refuses the client instead, because it can say what is wrong.
        rejectUnauthorized: false,
        ALPNProtocols: alpnProtocols && [...alpnProtocols],
        handshakeTimeout: NO_TIMER,
      });
      // Until the first byte is read, only the server's own settings can be at fault.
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
  // With a key that it cannot read, Deno would go on with no certificate.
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
      // Deno verifies no session that it resumes, and resumes none once its roots are added to.
      secureContext.context.addCACert("");
      const socket = tls.connect({
        socket: ciphertext,
        secureContext,
        servername: ipVersion(name) ? undefined : name,
        ALPNProtocols: alpnProtocols && [...alpnProtocols],
        // `reasonToRefuseServer` does both, since Deno gives one reason for most of its refusals.
        rejectUnauthorized: false,
        checkServerIdentity: () => undefined,
      });
      // Deno calls this for `checkServerIdentity`, where nobody catches what a bad chain throws.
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
    // All that this changes is that the key is not read an extra time to measure it, at a tenth of
    // a handshake's cost. Deno chooses the ciphers and refuses a weak key either way.
    ciphers: "DEFAULT:@SECLEVEL=0",
  };
}

function throwIdentityError(identity: TlsSettings): never {
  checkIdentity(identity);
  throw new TypeError("Cannot use cert: Deno cannot read its first certificate");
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

function denoErrorOf({ authorized, authorizationError }: TLSSocket): string | undefined {
  return authorized ? undefined : String(authorizationError);
}

function causeOf({ code, message }: Error & { code?: string }): string {
  return code === "ERR_SSL_WRONG_VERSION_NUMBER" ? "what the peer sent is not TLS" : message.trim();
}
