import { unwrap } from "../servers/lifecycle/request_table.ts";
import type { SocketAddress, SocketType } from "../servers/runtime/address.ts";
import {
  BOOLEAN,
  check,
  COUNT,
  SECONDS_OR_NULL,
  show,
  wholeNumber,
} from "../servers/runtime/rules.ts";
import { defineSettings } from "../servers/settings/settings.ts";
import { type Connection, ConnectionSocket } from "../servers/streams/connection.ts";
import { isStreamSocket, type StreamSocket } from "../servers/streams/stream_socket.ts";
import { BaseRequestHandler, type HandlerServer, notSetUp } from "./base_request_handler.ts";
import { DEFAULT_MAX_READ_SIZE, filesOf } from "./makefile.ts";
import type { RFile } from "./rfile.ts";
import type { WFile } from "./wfile.ts";

/** The range of `rbufsize` and `wbufsize`. As in Python, -1 lets the library choose the size. */
const BUFFER_SIZE = wholeNumber(-1, 2 ** 30);
/** The size in bytes of the write buffer when `wbufsize` is -1. */
const DEFAULT_WRITE_BUFFER = 8192;

/**
 * Handles one connection through `rfile` and `wfile`. The handler's settings, such as `timeout`,
 * are read by `setup`.
 *
 * @example
 * ```ts
 * import { StreamRequestHandler } from "@socketserver/core";
 *
 * export class Shout extends StreamRequestHandler {
 *   static override timeout = 60;
 *
 *   override async handle(): Promise<void> {
 *     for await (const line of this.rfile.lines()) {
 *       await this.wfile.write(`${line.toUpperCase()}\n`);
 *     }
 *   }
 * }
 * ```
 */
export class StreamRequestHandler extends BaseRequestHandler {
  /** The kind of server that this handler needs. */
  static readonly socketType: SocketType = "stream";
  /** The default of `timeout`. */
  static timeout: number | null = null;
  /** The default of `rbufsize`. */
  static rbufsize: number = -1;
  /** The default of `wbufsize`. */
  static wbufsize: number = 0;
  /** The default of `maxReadSize`. */
  static maxReadSize: number = DEFAULT_MAX_READ_SIZE;
  /** The default of `disableNagleAlgorithm`. */
  static disableNagleAlgorithm: boolean = true;

  static {
    defineSettings(this, {
      timeout: SECONDS_OR_NULL,
      rbufsize: BUFFER_SIZE,
      wbufsize: BUFFER_SIZE,
      maxReadSize: COUNT,
      disableNagleAlgorithm: BOOLEAN,
    });
  }

  readonly #class = this.constructor as typeof StreamRequestHandler;

  /**
   * The seconds that a read or a write may go without progress, or `null` to set no limit. With
   * `null`, a timeout that the socket already has stays in force.
   *
   * @default {null}
   */
  timeout: number | null = this.#class.timeout;
  /**
   * The maximum number of bytes to read from the socket at once. With 0 or -1, the size adapts to
   * the traffic.
   *
   * @default {-1}
   */
  rbufsize: number = this.#class.rbufsize;
  /**
   * The size in bytes of the buffer of `wfile`. The buffer is sent when it is full, on `flush()`,
   * and when a read has to wait for input. 0 means unbuffered, and -1 means 8 KiB. If `request` is
   * a `StreamSocket` that you implemented, such as a wrapper, `wfile` is always unbuffered.
   *
   * @default {0}
   */
  wbufsize: number = this.#class.wbufsize;
  /**
   * The maximum number of bytes in a line, a `readexactly()`, a `readuntil()` or a `read()` with no
   * size.
   *
   * @default {16777216}
   */
  maxReadSize: number = this.#class.maxReadSize;
  /**
   * Whether small writes go out at once (`TCP_NODELAY`).
   *
   * @default {true}
   */
  disableNagleAlgorithm: boolean = this.#class.disableNagleAlgorithm;

  /**
   * The connection behind `request`. The constructor looks it up, because a subclass's `setup` may
   * later replace `request` with a wrapper that does not reveal the connection.
   */
  readonly #connection: Connection | undefined;
  #rfile: RFile | undefined;
  #wfile: WFile | undefined;

  /**
   * Stores its arguments and finds the connection behind `request`. The settings are applied later,
   * by `setup`.
   */
  constructor(request: StreamSocket, clientAddress: SocketAddress, server: HandlerServer) {
    super(request, clientAddress, server);
    this.#connection = unwrap(request);
    // A subclass's `setup` may start TLS before it calls `super.setup()`. `handlerBeforeSetup` lets
    // that handshake use the handler's `timeout`, which has not yet been applied to the connection.
    if (this.#connection) this.#connection.handlerBeforeSetup = this;
  }

  /** The same as `request`. */
  get connection(): StreamSocket {
    return this.request;
  }

  /**
   * The client's input. It shares its buffer with `request.recv`, so the two can be mixed. If
   * `request` is a `StreamSocket` that you implemented, they can be mixed only if it has a `peek`
   * method, because `rfile` may otherwise read ahead.
   *
   * @throws {TypeError} If your own `setup` has not yet called `super.setup()`.
   */
  get rfile(): RFile {
    return this.#rfile ?? notSetUp("rfile");
  }

  /** @ignore `deno doc` leaves out a getter whose setter is not ignored. */
  set rfile(file: RFile) {
    this.#rfile = file;
  }

  /**
   * The output to the client. Writes through `wfile` and through `request.sendall` are sent in the
   * order of the calls.
   *
   * @throws {TypeError} If your own `setup` has not yet called `super.setup()`.
   */
  get wfile(): WFile {
    return this.#wfile ?? notSetUp("wfile");
  }

  /** @ignore `deno doc` leaves out a getter whose setter is not ignored. */
  set wfile(file: WFile) {
    this.#wfile = file;
  }

  /** Hook: applies the settings, and makes `rfile` and `wfile`. */
  override setup(): void | Promise<void> {
    const { request, timeout, rbufsize, wbufsize, maxReadSize } = this;
    const plain = ConnectionSocket.unwrap(request);
    if (!plain && !isStreamSocket(request)) {
      throw new TypeError(`Cannot handle ${show(request)}: it is not a stream server's request`);
    }
    check("rbufsize", rbufsize, BUFFER_SIZE);
    check("wbufsize", wbufsize, BUFFER_SIZE);
    check("maxReadSize", maxReadSize, COUNT);
    if (timeout !== null) request.settimeout(timeout);
    const connection = plain ?? this.#connection;
    if (connection) {
      connection.handlerBeforeSetup = undefined;
      if (!this.disableNagleAlgorithm) connection.setNoDelay(false);
      if (rbufsize > 0) connection.input.limit = rbufsize;
    }
    const bufferSize = wbufsize < 0 ? DEFAULT_WRITE_BUFFER : wbufsize;
    const files = filesOf(request, connection, maxReadSize, bufferSize);
    this.#rfile = files.rfile;
    this.#wfile = files.wfile;
  }

  /** Hook: flushes `wfile`, unless a write has failed already. */
  override finish(): void | Promise<void> {
    if (!this.#connection?.output.failure) return this.#wfile?.flush();
  }
}
