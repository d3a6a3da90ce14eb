/** What a stream socket stands on: a `Deno.Conn`, or the relay to one in another thread. */
export interface Transport {
  /** Reads at least one byte into `buffer` and gives the count, or `null` at the end of input. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Writes at least one byte and gives the count. Called again only once it has settled. */
  write(bytes: Uint8Array): Promise<number>;
  closeWrite(): Promise<void>;
  setNoDelay?(noDelay: boolean): void;
}
