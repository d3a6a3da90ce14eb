import { show } from "../runtime/rules.ts";
import type { ReadOptions } from "./stream_socket.ts";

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
export function liveSignalOf(options: ReadOptions | undefined): AbortSignal | undefined {
  const signal = signalOf(options);
  signal?.throwIfAborted();
  return signal;
}
