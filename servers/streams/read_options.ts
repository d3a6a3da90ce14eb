import { show } from "../runtime/rules.ts";
import type { ReadOptions } from "./stream_socket.ts";
import type { ErrorMarker } from "./transport.ts";

/** Checks the options of a read, and gives their signal. */
export function signalOf(options: ReadOptions | undefined): AbortSignal | undefined {
  if (options === undefined) return;
  const signal = options?.signal;
  if (
    typeof options !== "object" || options === null || options instanceof AbortSignal ||
    Object.keys(options).some((key) => key !== "signal") ||
    !(signal === undefined || signal instanceof AbortSignal)
  ) {
    throw new TypeError(`Cannot read with ${show(options)}: pass { signal: anAbortSignal }`);
  }
  return signal;
}

/** The same, for a read that starts now, and so fails if the signal has aborted. */
export function liveSignalOf(
  options: ReadOptions | undefined,
  connection: Partial<ErrorMarker>,
): AbortSignal | undefined {
  const signal = signalOf(options);
  if (signal?.aborted) throw reasonOf(signal, connection);
  return signal;
}

/** What a read that `signal` has ended rejects with. A time-out there means a slow peer. */
export function reasonOf({ reason }: AbortSignal, connection: Partial<ErrorMarker>): unknown {
  const slow = reason instanceof DOMException && reason.name === "TimeoutError";
  if (slow) connection.markError?.(reason, "client");
  return reason;
}
