/** The default `onWarning`. It guards `console.warn`, which throws if the log's disk is full. */
export function warnOnConsole(message: string): void {
  try {
    console.warn(message);
  } catch {
    // Ignore the error: there is nowhere left to report it, and the program has to keep running.
  }
}
