/** The accept loop of the hand-written Deno servers. It prints the port, like every server here. */
export async function acceptAll<Conn extends Deno.Conn>(
  listener: Deno.Listener<Conn, Deno.NetAddr>,
  serve: (conn: Conn) => unknown,
): Promise<never> {
  console.log(String(listener.addr.port));
  while (true) {
    try {
      serve(await listener.accept());
    } catch (error) {
      if (!(error instanceof Deno.errors.NotConnected)) throw error;
    }
  }
}
