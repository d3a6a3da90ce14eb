/**
 * Returns a `data:` URL for a JavaScript module whose source is `code`. Loading it reads no file,
 * and so needs no permission.
 */
export function scriptUrl(code: string): string {
  return `data:text/javascript;base64,${new TextEncoder().encode(code).toBase64()}`;
}
