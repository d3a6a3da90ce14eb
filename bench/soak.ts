/**
 * `deno run -A bench/soak.ts [MINUTES [SERVER...]]` runs well-behaved and misbehaving clients at a
 * steady rate, to check that the servers leak neither memory nor file descriptors. It tests all the
 * classes in `SERVERS` at once, or only the named ones. It does not measure speed. Linux only.
 */

import { memoryOf, sleep } from "./processes.ts";
import { DATAGRAM_MIX, LARGEST_PACKET, type Mix, STREAM_MIX } from "./soak_clients.ts";
import { figure, printTable } from "./table.ts";

const SAMPLES = 10;
/**
 * The pause before each sample. It is longer than a closed connection lingers, so that a sample
 * counts only the resources that the server keeps.
 */
const SETTLE_SECONDS = 3;
/**
 * A measure counts as level if its peak in the second half of the run is at most this many times
 * its peak in the first half.
 */
const TOLERANCE = 1.1;

const PREFORK = { maxRequestsPerChild: 1000 };

const SERVERS: [name: string, perSecond: number, options?: object][] = [
  ["TCPServer", 8],
  ["AsyncTCPServer", 50],
  ["ThreadingTCPServer", 50],
  ["ForkingTCPServer", 2],
  ["ForkingTCPServer", 20, PREFORK],
  ["UDPServer", 30],
  ["AsyncUDPServer", 30],
  ["ThreadingUDPServer", 30],
  ["ForkingUDPServer", 20, PREFORK],
];

const MEASURES = ["resident MB", "live heap MB", "descriptors", "children"] as const;

type Sample = Record<typeof MEASURES[number], number>;

/**
 * Returns the client to use for connection number `turn`. Stepping by 387, which is coprime to
 * 1000, gives each kind of client its exact share, spread evenly and in a repeatable order.
 */
function clientAt(mix: Mix, turn: number): Mix[number][1] {
  let place = turn * 387 % 1000;
  return mix.find(([share]) => (place -= share) < 0)![1];
}

class Soak {
  readonly title: string;
  readonly samples: Sample[] = [];
  readonly counts = { clients: 0, good: 0, unanswered: 0, logged: 0 };

  readonly #process: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #output: ReadableStreamDefaultReader<string>;
  readonly #port: Promise<number>;
  readonly #mix: Mix;
  readonly #perSecond: number;

  constructor([name, perSecond, options]: typeof SERVERS[number]) {
    const datagrams = name.includes("UDP");
    const all = {
      requestTimeout: 2,
      ...options,
      ...datagrams && { maxPacketSize: LARGEST_PACKET },
    };
    const flags = ["-A", "--unstable-net", "--v8-flags=--expose-gc"];
    const script = `${import.meta.dirname}/servers/soaked.ts`;
    this.#process = new Deno.Command(Deno.execPath(), {
      args: ["run", ...flags, script, name, JSON.stringify(all)],
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    this.#input = this.#process.stdin.getWriter();
    this.#output = this.#process.stdout.pipeThrough(new TextDecoderStream()).getReader();
    this.#port = this.#read();
    this.title = options ? `${name}, prefork` : name;
    this.#mix = datagrams ? DATAGRAM_MIX : STREAM_MIX;
    this.#perSecond = perSecond;
  }

  async run(seconds: number): Promise<void> {
    await using _ = this.#process;
    for (let i = 0; i < SAMPLES; i++) {
      await this.#load(seconds / SAMPLES);
      await sleep(SETTLE_SECONDS);
      this.samples.push(await this.#sample());
    }
    await this.#input.close();
    if (!(await this.#process.status).success) throw new Error(`${this.title} closed badly`);
  }

  async #load(seconds: number): Promise<void> {
    const port = await this.#port;
    const start = performance.now();
    const visits = [];
    for (let i = 0; i < seconds * this.#perSecond; i++) {
      await sleep(Math.max(0, i / this.#perSecond - (performance.now() - start) / 1000));
      visits.push(clientAt(this.#mix, this.counts.clients++)(port));
    }
    for (const answered of await Promise.all(visits)) {
      if (answered !== undefined) this.counts.good++;
      if (answered === false) this.counts.unanswered++;
    }
  }

  async #sample(): Promise<Sample> {
    const { pid } = this.#process;
    await this.#input.write(new TextEncoder().encode("\n"));
    const { heap, logged } = await this.#read<{ heap: number; logged: number }>();
    this.counts.logged = logged;
    const children = await Deno.readTextFile(`/proc/${pid}/task/${pid}/children`);
    return {
      "resident MB": await memoryOf(pid, "VmRSS") * 1024 / 1e6,
      "live heap MB": heap / 1e6,
      "descriptors": (await Array.fromAsync(Deno.readDir(`/proc/${pid}/fd`))).length,
      "children": children.split(" ").filter(Boolean).length,
    };
  }

  async #read<T>(): Promise<T> {
    const { value } = await this.#output.read();
    if (!value) throw new Error(`${this.title} has ended`);
    return JSON.parse(value);
  }
}

const minutes = Number(Deno.args[0] ?? 10);
if (!(minutes > 0 && minutes < Infinity)) {
  console.error(`Cannot run for "${Deno.args[0]}" minutes: give a number above 0`);
  Deno.exit(2);
}

const names = Deno.args.slice(1);
const unknown = names.find((name) => !SERVERS.some(([known]) => known === name));
if (unknown) {
  console.error(`Cannot soak "${unknown}": give a class such as ${SERVERS[0][0]}`);
  Deno.exit(2);
}

const soaks = SERVERS.filter(([name]) => names.length === 0 || names.includes(name))
  .map((server) => new Soak(server));
await Promise.all(soaks.map((soak) => soak.run(60 * minutes)));

printTable("Clients", [
  ["server", "clients", "good ones", "of them unanswered", "lines logged"],
  ...soaks.map(({ title, counts }) => [title, ...Object.values(counts).map(String)]),
]);
for (const measure of MEASURES) {
  const times = Array.from({ length: SAMPLES }, (_, i) => figure((i + 1) * minutes / SAMPLES));
  printTable(`The server's ${measure}, after so many minutes of load`, [
    ["server", ...times, ""],
    ...soaks.map(({ title, samples }) => {
      const values = samples.map((sample) => sample[measure]);
      const [early, late] = [values.slice(0, SAMPLES / 2), values.slice(SAMPLES / 2)];
      const level = Math.max(...late) <= TOLERANCE * Math.max(...early);
      return [title, ...values.map(figure), level ? "level" : "GREW"];
    }),
  ]);
}
