/** A setting of glibc's allocator, which is the whole process's. */

let mayKeepMemory = true;

/**
 * Call before a run of large allocations. After each collection glibc hands freed memory back to
 * the kernel, and faulting it in again costs nearly a third of a bulk transfer's speed. It keeps
 * twice the largest block that it has seen freed, up to 32 MiB, so this shows it one, without
 * touching a page.
 */
export function keepFreedMemory(): void {
  if (!mayKeepMemory) return;
  mayKeepMemory = false;
  new ArrayBuffer(30 * 1024 * 1024).transfer(0);
}

/**
 * Turns {@linkcode keepFreedMemory} off in this thread. Call it in each thread of a process that
 * has Workers: glibc would keep that much for every one of them, and go on keeping it when they
 * end.
 */
export function neverKeepFreedMemory(): void {
  mayKeepMemory = false;
}
