/**
 * An SMTP server that accepts mail after STARTTLS, and prints each message as a line of JSON. Given
 * a CA, it accepts mail only from clients that have a certificate issued by that CA.
 *
 *     deno run -NR examples/smtp_sink.ts [PORT] [CERT] [KEY] [CA]
 *     openssl s_client -starttls smtp -crlf -quiet -connect 127.0.0.1:2525
 */
import { AsyncTCPServer, type StartTlsOptions, StreamRequestHandler } from "@socketserver/core";

const MOST_RECIPIENTS = 100;
const LONGEST_MESSAGE = 10_000_000;

export interface Mail {
  from: string;
  to: string[];
  text: string;
}

export class Smtp extends StreamRequestHandler {
  static module = import.meta.url;
  static override timeout = 300;
  static override maxReadSize = 64 * 1024;

  #secure = false;
  #mail: Mail | undefined;

  override async handle(): Promise<void> {
    await this.#reply("220 sink ESMTP");
    for await (const line of this.rfile.lines({ signal: this.signal })) {
      const verb = line.split(" ", 1)[0].toUpperCase();
      if (verb === "QUIT") return await this.#reply("221 Goodbye");
      if (verb === "STARTTLS" && !this.#secure) await this.#startTls();
      else await this.#reply(await this.#obey(verb, line.match(/<(.*)>/)?.[1]));
    }
  }

  #reply(text: string): Promise<void> {
    return this.wfile.write(`${text}\r\n`);
  }

  async #startTls(): Promise<void> {
    const options = await this.server.call<StartTlsOptions>("tlsOptions");
    await this.#reply("220 Ready for TLS");
    await this.request.startTls(options);
    this.#secure = true;
  }

  async #obey(verb: string, address?: string): Promise<string> {
    const mail = this.#mail;
    if (["EHLO", "HELO", "RSET", "DATA"].includes(verb)) this.#mail = undefined;
    if (verb === "EHLO" && !this.#secure) return "250-sink\r\n250 STARTTLS";
    if (["EHLO", "HELO", "RSET", "NOOP"].includes(verb)) return "250 OK";
    if (!this.#secure) return "530 Use STARTTLS first";
    if (verb === "DATA" && mail?.to.length) return await this.#receive(mail);
    if (verb === "MAIL" && address !== undefined) this.#mail = { from: address, to: [], text: "" };
    else if (verb !== "RCPT" || !mail || !address) return "503 Use MAIL, RCPT and DATA in turn";
    else if (mail.to.length >= MOST_RECIPIENTS) return "452 Too many recipients";
    else mail.to.push(address);
    return "250 OK";
  }

  /**
   * Reads the message after DATA, and delivers it. Only CRLF ends a line. If the input ends before
   * the final dot, `readuntil` throws, so an incomplete message is never delivered.
   */
  async #receive(mail: Mail): Promise<string> {
    await this.#reply("354 End with a line of one dot");
    while (true) {
      const line = new TextDecoder().decode(await this.rfile.readuntil("\r\n"));
      if (line === ".\r\n") break;
      if (mail.text.length <= LONGEST_MESSAGE) mail.text += line.replace(/^\./, "");
    }
    if (mail.text.length > LONGEST_MESSAGE) return "552 The message is too long";
    await this.server.call("deliver", mail);
    return "250 Taken";
  }
}

if (import.meta.main) {
  const [port = "2525", cert = "cert.pem", key = "key.pem", ca] = Deno.args;

  class Sink extends AsyncTCPServer {
    static override maxConcurrency = 100;

    /** The files are read for each client, so a renewed certificate needs no restart. */
    tlsOptions(): StartTlsOptions {
      const read = Deno.readTextFileSync;
      return { cert: read(cert), key: read(key), ca: ca ? read(ca) : undefined };
    }

    deliver(mail: Mail): void {
      console.log(JSON.stringify(mail));
    }
  }

  await using server = new Sink(["127.0.0.1", Number(port)], Smtp);
  // Read the files once now, so that a missing file fails at startup and not at the first client.
  server.tlsOptions();
  console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
  await server.serveForever();
}
