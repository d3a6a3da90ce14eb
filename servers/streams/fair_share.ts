/** A handler takes some milliseconds over this much. Less would slow bulk transfers. */
export const FULL_SHARE = 1024 * 1024;
/** What a system call counts for, so that a run of tiny ones uses up the share too. */
const CALL_COST = 8 * 1024;

/**
 * Deno finishes a read or a write without a turn of the event loop whenever the kernel is ready. So
 * one fast client could keep all others, and every timer, waiting for as long as it liked. This
 * gives what is left of a connection's share after a transfer of `count` bytes: at 0, it has to
 * yield.
 */
export function shareAfter(share: number, count: number): number {
  return Math.max(0, (share || FULL_SHARE) - count - CALL_COST);
}
