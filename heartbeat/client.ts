/**
 * The heartbeat client as a command. `--help` lists its flags.
 *
 * ```sh
 * deno run -N jsr:@socketserver/core/heartbeat/client localhost --period 5
 * ```
 *
 * @module
 */
import { runCommand } from "./cli/run_command.ts";
import { parseServer, SERVER_RULE } from "./sender/destination.ts";
import { UsageError } from "./cli/flag_parser.ts";
import { readKeyFile } from "./cli/lists/key_file.ts";
import { warn } from "./cli/log.ts";
import { AWAY, HOST_TIMEOUT, NAME, PERIOD } from "./protocol/value_rules.ts";
import { keepBeating, sendBeat } from "./sender/sender.ts";

const HELP = `Sends heartbeats to one monitor or several.

Usage: deno run -N heartbeat/client.ts SERVER[:PORT]... [FLAGS]

  --period D        Time between beats (default: 5)
  --once            Send one beat and end
  --name NAME       Be known by this name, and not by IP address
  --timeout D       Silence after which this host is down (default: the monitor's)
  --key-file FILE   Sign with its first key (needs -R, and -S unless --name is given)
  --away D          Send one packet: expect no beats for this long
  --leave           Send one packet: forget this host
  --help, --version

The default port is 43278.
A duration D is seconds (0.5) or has a unit: 500ms, 15s, 10m, 2h, 7d.`;

if (import.meta.main) {
  await runCommand({
    help: HELP,
    switches: ["once", "leave"],
    valued: ["period", "name", "key-file", "away", "timeout"],
    // After SIGINT or SIGTERM, the process exits within this time even if `run` has not finished.
    // The time is short because only a DNS lookup can delay `run`, and that is not worth a long
    // wait.
    stopMs: 3000,
    run(flags, signal) {
      const servers = flags.positionals;
      const period = flags.duration("period", PERIOD);
      const away = flags.duration("away", AWAY);
      const leave = flags.has("leave");
      const bad = servers.find((server) => !parseServer(server));
      if (bad !== undefined) {
        throw new UsageError(`Cannot use the server ${JSON.stringify(bad)}: ${SERVER_RULE}`);
      }
      if (servers.length === 0) throw new UsageError("No SERVER was given: see --help");
      if (away && leave) throw new UsageError("Cannot use both --away and --leave: choose one");

      const sender = {
        name: flags.text("name", NAME),
        timeout: flags.duration("timeout", HOST_TIMEOUT),
        key: flags.read("key-file", (path) => readKeyFile(path, warn))?.[0],
      };
      return flags.has("once") || away || leave
        ? sendBeat(servers, { ...sender, away, leave })
        : keepBeating(servers, { ...sender, period, signal, onWarning: warn });
    },
  });
}
