export const encode = (text: string) => new TextEncoder().encode(text);
export const decode = (bytes: Uint8Array) => new TextDecoder().decode(bytes);

export const MiB = 1024 * 1024;

export const sleep = (seconds: number) => new Promise((done) => setTimeout(done, seconds * 1000));

/** Waits for a state that has no event of its own. */
export async function until(condition: () => unknown) {
  const deadline = performance.now() + 60_000;
  while (!await condition()) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${condition}`);
    await sleep(0.005);
  }
}

/** Bytes whose period is a prime, so that a lost, repeated or swapped chunk shows. */
export function pattern(length: number) {
  const bytes = new Uint8Array(length);
  for (let i = 0; i < Math.min(length, 251); i++) bytes[i] = i;
  for (let done = 251; done < length; done *= 2) bytes.copyWithin(done, 0, done);
  return bytes;
}

export async function digest(bytes: Uint8Array<ArrayBuffer>) {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toHex();
}

export function tempFolder() {
  const path = Deno.makeTempDirSync();
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

export function exists(path: string) {
  try {
    return Boolean(Deno.lstatSync(path));
  } catch {
    return false;
  }
}

export const onLinux = { ignore: Deno.build.os !== "linux" };

/** Whether the process runs. An orphan that has died may stay a zombie, which does not count. */
export function isRunning(pid: number) {
  try {
    if (Deno.build.os === "linux") return !/\) Z /.test(Deno.readTextFileSync(`/proc/${pid}/stat`));
    Deno.kill(pid, "SIGCONT");
    return true;
  } catch {
    return false;
  }
}

/**
 * A port for a program that cannot take port 0, or does not print what it got. It is below those
 * that the system hands out, so that another test is not given it in the meantime.
 */
export function freePort() {
  while (true) {
    const address = { hostname: "127.0.0.1", port: 20_000 + Math.floor(Math.random() * 12_000) };
    try {
      using _tcp = Deno.listen(address);
      Deno.listenDatagram({ ...address, transport: "udp" }).close();
      return address.port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
}
