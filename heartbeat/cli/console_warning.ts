/** The default `onWarning`. It catches errors, as `console.warn` throws if the disk is full. */
export function warnOnConsole(message: string): void {
  try {
    console.warn(message);
  } catch {
    // Ignore the error: there is nowhere left to report it, and the program has to keep running.
  }
}
