/** Makes a module of a few lines of JavaScript. It needs no file, and so no permission. */
export function scriptUrl(code: string): string {
  return `data:text/javascript;base64,${new TextEncoder().encode(code).toBase64()}`;
}
