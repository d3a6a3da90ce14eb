/**
 * Reads the list of expected hosts (`--expect`) and the keys that heartbeats must be signed with
 * (`--key-file`), at the start and again on each SIGHUP.
 */
import { readHostFile } from "./lists/host_file.ts";
import { isOrdinaryName } from "./lists/host_list.ts";
import { readKeyFile } from "./lists/key_file.ts";
import { note, warn } from "./log.ts";

export interface Lists {
  expect?: readonly string[];
  keys?: readonly string[];
}

export interface ListPaths {
  expect?: string;
  keys?: string;
  maxHosts: number;
}

/**
 * Adds a listener for SIGHUP, so that the signal no longer ends the process. This function does
 * nothing on Windows, where SIGHUP means that the console is closing.
 */
export function onHangUp(listener: () => void): void {
  if (Deno.build.os !== "windows") Deno.addSignalListener("SIGHUP", listener);
}

export class ReloadingLists {
  readonly #paths: ListPaths;
  #monitor?: { update(lists: Lists): void };
  /** Whether a SIGHUP arrived before `attach`, which then has to do the reload. */
  #missedSignal = false;
  #hasHosts = false;
  #hasOnlyOrdinaryHosts = false;

  constructor(paths: ListPaths) {
    this.#paths = paths;
    onHangUp(() => this.#reload());
  }

  read(): Lists {
    const { expect, keys } = this.#paths;
    return {
      expect: expect === undefined ? undefined : this.#readHosts(expect),
      keys: keys === undefined ? undefined : readKeyFile(keys, warn),
    };
  }

  attach(monitor: { update(lists: Lists): void }): void {
    this.#monitor = monitor;
    if (this.#missedSignal) setTimeout(() => this.#reload());
  }

  /**
   * Reloads each file separately, so that an error in the host list cannot keep a revoked key in
   * use.
   */
  #reload(): void {
    const { expect, keys } = this.#paths;
    this.#missedSignal = !this.#monitor;
    if (!this.#monitor) return;
    if (expect) this.#update(expect, "expect", "host", () => this.#readHosts(expect));
    if (keys) this.#update(keys, "keys", "key", () => readKeyFile(keys, warn));
    if (!expect && !keys) note("There is no --expect or --key-file to read again");
  }

  #update(path: string, list: keyof Lists, noun: string, read: () => string[]): void {
    try {
      if (isPipe(path)) throw new Error(`Cannot read "${path}" again: it is not a regular file`);
      const entries = read();
      this.#monitor!.update({ [list]: entries });
      note(`Read "${path}" again: ${entries.length} ${noun}${entries.length === 1 ? "" : "s"}`);
    } catch (error) {
      warn(`${(error as Error).message}. The ${noun}s stay as they were`);
    }
  }

  /**
   * Reads the host list. A name is called suspicious here if `isOrdinaryName` rejects it. At
   * startup, the list may be empty or have only suspicious names. A reload refuses an empty list if
   * the previous list had hosts, and a list of only suspicious names if the previous list had only
   * ordinary names. In both cases the program that wrote the file has probably failed, and using
   * the file would make the monitor stop expecting every real host.
   */
  #readHosts(path: string): string[] {
    const hosts = readHostFile(path, { maxHosts: this.#paths.maxHosts, onWarning: warn });
    if (hosts.length === 0 && this.#hasHosts) {
      throw new Error(`Cannot use "${path}": it lists no host; restart to expect none`);
    }
    if (this.#hasOnlyOrdinaryHosts && !hosts.some(isOrdinaryName)) {
      throw new Error(
        `Cannot use "${path}": none of it looks like a host; restart to use it anyway`,
      );
    }
    if (hosts.length === 0) warn(`"${path}" lists no host, so none is expected`);
    this.#hasHosts = hosts.length > 0;
    this.#hasOnlyOrdinaryHosts = this.#hasHosts && hosts.every(isOrdinaryName);
    return hosts;
  }
}

/** Whether `path` is not a regular file. Reading a pipe again could block the monitor for ever. */
function isPipe(path: string): boolean {
  try {
    return !Deno.statSync(path).isFile;
  } catch {
    // Leave the error to the read that follows, which gives a better message.
    return false;
  }
}
