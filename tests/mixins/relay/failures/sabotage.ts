/** Makes the channel between a server and its runners fail, from either end. */

export const INJECTED = "an injected failure";

/** Where `read` and `write` of every `Deno.Conn` are. Deno does not export the class. */
async function connPrototype() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using conn = await Deno.connect({ hostname: "127.0.0.1", port: listener.addr.port });
  return Object.getPrototypeOf(Object.getPrototypeOf(conn));
}

/** Has `instead` stand in for the `nth` call of a method that `matters`. */
function replaceOnce(
  owner: object,
  method: string,
  nth: number,
  matters: (target: never) => boolean,
  instead: (original: (...args: unknown[]) => unknown, ...args: never[]) => unknown,
) {
  const original = Reflect.get(owner, method);
  const trap = { sprung: false, [Symbol.dispose]: () => void Reflect.set(owner, method, original) };
  Reflect.set(owner, method, function (this: never, ...args: never[]) {
    if (!matters(this) || nth-- !== 0) return original.apply(this, args);
    trap.sprung = true;
    return instead(original.bind(this), ...args);
  });
  return trap;
}

function isChannel({ localAddr, remoteAddr }: Deno.UnixConn) {
  return `${localAddr.path} ${remoteAddr.path}`.includes("/socketserver-");
}

/** Fails the `nth` read or write from now on a child's socket, at this process's end. */
export async function breakSocket(method: "read" | "write", nth: number, Kind = Error) {
  const failure = () => Promise.reject(new Kind(INJECTED));
  return replaceOnce(await connPrototype(), method, nth, isChannel, failure);
}

/** Fails the `nth` message from now that `port` posts. */
export function breakPort(port: object, nth: number) {
  return replaceOnce(port, "postMessage", nth, () => true, () => {
    throw new Error(INJECTED);
  });
}

/** Sends nonsense in place of the `nth` batch from now, from a Worker or a child. */
export async function garble(nth: number) {
  const nonsense = new Uint8Array(64).fill(0xff);
  if ("WorkerGlobalScope" in globalThis) {
    return replaceOnce(globalThis, "postMessage", nth, () => true, (post) => post(nonsense));
  }
  // Only a batch's first write is sure to start where a frame does.
  return replaceOnce(await connPrototype(), "write", 0, isChannel, (write) => write(nonsense));
}
