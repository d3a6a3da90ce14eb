/**
 * The default of the `onWarning` option of the monitor and of the heartbeat sender. It catches
 * errors, because `console.warn` throws if its output goes to a file on a full disk.
 */
export function warnOnConsole(message: string): void {
  try {
    console.warn(message);
  } catch {
    // Ignore the error: there is nowhere left to report it, and the program has to keep running.
  }
}
