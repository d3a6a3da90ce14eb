/** A network of a test's own, in which it may add links, use multicast and change the kernel. */

const UNSHARE = ["unshare", "--user", "--map-root-user", "--net"];

/**
 * Commands that make the link `near`–`far`, with both ends in the namespace. The ends are
 * 192.0.2.1 and 192.0.2.2, 2001:db8::1 and 2001:db8::2, and fe80::1 and fe80::2.
 */
export const LINK = [
  "ip link add near type veth peer name far",
  ...["near", "far"].flatMap((end, i) => [
    `ip link set ${end} addrgenmode none`,
    `ip address add 192.0.2.${i + 1}/24 dev ${end}`,
    `ip address add 2001:db8::${i + 1}/64 dev ${end} nodad`,
    `ip address add fe80::${i + 1}/64 dev ${end} nodad`,
    `ip link set ${end} up`,
  ]),
];

/**
 * The start of a command line that runs the rest in a new namespace, with loopback up and after
 * the shell commands `setUp`. It fits `wrapper` of `run()`. The program keeps the process id, is
 * root there, and takes the namespace with it when it ends. Needs Linux, `unshare` and `ip`.
 */
export function inNamespace(...setUp: string[]) {
  const script = ["PATH=$PATH:/usr/sbin:/sbin", "ip link set lo up", ...setUp, 'exec "$@"'];
  return [...UNSHARE, "sh", "-ec", script.join("\n"), "sh"];
}

/** The start of a command line that runs the rest in the namespace of the process `pid`. */
export function besideProcess(pid: number) {
  return ["nsenter", `--target=${pid}`, "--user", "--net", "--preserve-credentials"];
}

/** A command for `inNamespace` that changes a setting such as `net.ipv6.bindv6only`. */
export function sysctl(name: string, value: number | string) {
  return `echo ${value} > /proc/sys/${name.replaceAll(".", "/")}`;
}
