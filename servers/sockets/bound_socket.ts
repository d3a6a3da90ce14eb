import type { Address } from "../runtime/address.ts";
import type { Connection } from "../streams/connection.ts";
import type { Prefetcher } from "./prefetcher.ts";

/** What a server's life cycle needs from its socket, of whichever transport. */
export interface BoundSocket {
  readonly addr: Address;
  readonly prefetcher: Prefetcher<unknown>;
  /** Returns the client that was accepted since the last call, if one was. */
  takeAccepted?(): Connection | undefined;
  /** Takes no more requests. Running handlers can still reply. */
  stopListening(): void | Promise<void>;
  /** Closes all that is still open. Pending reads and writes reject with `reason`. */
  close(reason: Error): Promise<void>;
}
