/** A JSR registry on loopback: the static files that Deno asks for when `JSR_URL` points at it. */
import { digest, encode } from "../support/basics.ts";

export interface Package {
  name: string;
  version: string;
  exports: Record<string, string>;
  files: Record<string, string>;
}

export async function serveRegistry(packages: Package[]) {
  const site = new Map<string, string>();
  for (const { name, version, exports, files } of packages) {
    const manifest: Record<string, object> = {};
    for (const [path, text] of Object.entries(files)) {
      const bytes = encode(text);
      manifest[`/${path}`] = { size: bytes.length, checksum: `sha256-${await digest(bytes)}` };
      site.set(`/${name}/${version}/${path}`, text);
    }
    site.set(`/${name}/meta.json`, JSON.stringify({ versions: { [version]: {} } }));
    site.set(`/${name}/${version}_meta.json`, JSON.stringify({ manifest, exports }));
  }

  const requests: string[] = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { pathname } = new URL(request.url);
    requests.push(pathname);
    return new Response(site.get(pathname), { status: site.has(pathname) ? 200 : 404 });
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/`,
    requests,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
