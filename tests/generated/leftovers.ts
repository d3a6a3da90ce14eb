/**
 * Watches what a closed server must not leave behind. Descriptors and children need Linux. The
 * library saves the timer functions as it loads, so importing this module replaces them before that.
 */

import { childrenOf } from "../support/forking.ts";

function openSockets() {
  return [...Deno.readDirSync("/proc/self/fd")].flatMap(({ name }) => {
    try {
      return Deno.readLinkSync(`/proc/self/fd/${name}`).match(/^(socket|pipe):.*/)?.[0] ?? [];
    } catch {
      return []; // It was the descriptor of this listing.
    }
  });
}

const { setTimeout, clearTimeout, addEventListener, removeEventListener } = globalThis;
const timers = new Set<unknown>();
let listeners: [type: string, listener: unknown][] = [];
const forget = (type: string, listener: unknown) =>
  listeners = listeners.filter((entry) => entry[0] !== type || entry[1] !== listener);

Object.assign(globalThis, {
  setTimeout(callback: () => void, delay: number) {
    const timer = setTimeout(() => (timers.delete(timer), callback()), delay);
    timers.add(timer);
    return timer;
  },
  clearTimeout(timer: number) {
    timers.delete(timer);
    clearTimeout(timer);
  },
  addEventListener(type: string, listener: EventListener, options?: AddEventListenerOptions) {
    forget(type, listener).push([type, listener]);
    addEventListener(type, listener, options);
  },
  removeEventListener(type: string, listener: EventListener, options?: EventListenerOptions) {
    forget(type, listener);
    removeEventListener(type, listener, options);
  },
});

// Deno opens a pair of sockets for signals on first use, and keeps it.
Deno.addSignalListener("SIGINT", Deno.exit);
Deno.removeSignalListener("SIGINT", Deno.exit);
const linux = Deno.build.os === "linux";
const before = linux ? openSockets() : [];

/** Sets a timer that does not count as left behind. */
export const unwatchedTimeout = setTimeout;

export const hasTimers = () => timers.size > 0;

/** Names something that is left, if anything is. */
export function leftover() {
  if (hasTimers()) return "a timer is left";
  if (listeners.length > 0) return `a listener for "${listeners[0][0]}" is left`;
  if (linux && childrenOf(Deno.pid).length > 0) return "a child is left";
  return linux && openSockets().some((name) => !before.includes(name)) && "a descriptor is left";
}
