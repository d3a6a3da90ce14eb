import { Connection } from "../../servers/streams/connection.ts";
import type { RelayedTransport } from "./relayed_transport.ts";

/**
 * A handler's connection in a runner. The server hears of each new time-out, because it is left
 * with the unsent output when the handler ends, or its runner dies.
 */
export class RelayedConnection extends Connection {
  readonly #relay: RelayedTransport;

  constructor(transport: RelayedTransport, timeout: number | null, dispose: () => void) {
    super(transport, dispose, "relayed");
    this.#relay = transport;
    super.setTimeout(timeout);
  }

  override setTimeout(seconds: number | null): void {
    const changed = seconds !== this.input.timeout;
    super.setTimeout(seconds);
    if (changed) this.#relay.reportTimeout(seconds);
  }
}
