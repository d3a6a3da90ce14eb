/** Loads the C library functions that this folder calls, if the platform and permissions allow. */

import { messageOf } from "../runtime/log.ts";

const SYMBOLS = {
  __errno_location: { parameters: [], result: "pointer" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  inet_pton: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  recvmmsg: { parameters: ["i32", "buffer", "u32", "i32", "buffer"], result: "i32" },
  sendto: { parameters: ["i32", "buffer", "u32", "i32", "buffer", "u32"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
} as const;

/**
 * The supported architectures. This folder's constants and struct layouts are those of Linux, and
 * are the same on both.
 */
const ARCHITECTURES = ["x86_64", "aarch64"];

export const EAGAIN = 11;
export const ENOTSOCK = 88;
export const MSG_DONTWAIT = 0x40;

export interface Libc {
  readonly symbols: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];
  /**
   * A view of this thread's `errno`. It is created once, because an FFI call to fetch `errno` after
   * a failure could itself overwrite the value.
   */
  readonly errno: Int32Array;
  close(): void;
}

/** Whether `status` says that a permission is granted, and that no part of it is denied. */
export function isGrantedInFull(status: Deno.PermissionStatus): boolean {
  return status.state === "granted" && !status.partial;
}

/**
 * Opens the C library, or returns `undefined` if the platform or the permissions rule that out. If
 * `neededFor` names a setting that requires the library, it throws instead, with the reason.
 */
export function openLibc(neededFor?: string): Libc | undefined {
  const refuse = (Kind: new (message: string) => Error, need: string): undefined => {
    if (neededFor) throw new Kind(`${neededFor} needs ${need}`);
  };
  if (Deno.build.os !== "linux" || !ARCHITECTURES.includes(Deno.build.arch)) {
    return refuse(Deno.errors.NotSupported, "Linux on x86-64 or ARM64, and --allow-ffi");
  }
  if (!isGrantedInFull(Deno.permissions.querySync({ name: "ffi" }))) {
    return refuse(Deno.errors.NotCapable, "Deno's --allow-ffi flag, with no list");
  }
  try {
    const library = Deno.dlopen("libc.so.6", SYMBOLS);
    const { symbols } = library;
    const errno = Deno.UnsafePointerView.getArrayBuffer(symbols.__errno_location()!, 4);
    return { symbols, errno: new Int32Array(errno), close: () => library.close() };
  } catch (error) {
    return refuse(Deno.errors.NotSupported, `libc.so.6, which does not load: ${messageOf(error)}`);
  }
}
