import type { Address } from "../runtime/address.ts";
import type { Connection } from "../streams/connection.ts";
import type { Prefetcher } from "./prefetcher.ts";

/** The members that a server's lifecycle needs from its socket, whatever the transport. */
export interface BoundSocket {
  readonly addr: Address;
  readonly prefetcher: Prefetcher<unknown>;
  /**
   * Returns the latest connection that was accepted since the previous call, if there is one. A
   * datagram socket accepts no connections, and lacks this method.
   */
  takeAccepted?(): Connection | undefined;
  /** Stops taking new requests. Running handlers can still reply. */
  stopListening(): void | Promise<void>;
  /**
   * Closes the socket and its connections. Pending reads and writes reject with the message of
   * `reason`.
   */
  close(reason: Error): Promise<void>;
}
