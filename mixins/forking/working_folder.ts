/** The working folder, unless it has been deleted. Asking takes no permission. */
export function workingFolder(): string | undefined {
  try {
    return Deno.cwd();
  } catch {
    return undefined;
  }
}
