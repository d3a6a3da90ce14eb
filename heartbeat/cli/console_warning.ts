/** The default of `onWarning`. `console.warn` throws when the disk of the log is full. */
export function warnOnConsole(message: string): void {
  try {
    console.warn(message);
  } catch {
    // There is nowhere left to say so, and the beats matter more.
  }
}
