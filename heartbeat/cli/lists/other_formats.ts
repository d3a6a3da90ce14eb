/**
 * Recognises host files in formats that the monitor does not read, so that the error message can
 * name the format.
 */
import type { ListFile } from "./list_file.ts";

/**
 * How many lines are examined. The line that reveals a format may come late, as when an ssh config
 * has comments and global options above its first `Host` line.
 */
const LINES_LOOKED_AT = 1000;

/**
 * The common keywords of an ssh config, as part of a regular expression. Keywords such as
 * `ControlMaster` and `LogLevel` are spelled out, because the prefixes `control` and `log` would
 * also match host names such as `controller` and `logserver`.
 */
const SSH_KEYWORD = "host(name|key\\w+)?|match|include|user|port|ciphers|compression|batchmode|" +
  "addressfamily|addkeystoagent|checkhostip|connect(timeout|ionattempts)|loglevel|(send|set)env|" +
  "control(master|path|persist)|(dynamic|local|remote)(forward|command)|forward(agent|x11\\w*)|" +
  "identit(yfile|yagent|iesonly)|proxy(command|jump)|requesttty|tcpkeepalive|usekeychain|" +
  "\\w+authentications?|(pubkey|serveralive|stricthost|userknown)\\w+";
/**
 * Matches an ssh config by its `Host` line. A line such as `Host IP` could also be a table's
 * header, so the line after it, if there is one, must start with an ssh keyword.
 */
const SSH_CONFIG = new RegExp(
  `^(\\w+[ \\t].*\\n)*host[ \\t]+[^\\s=;][^=\\n]*($|\\n(${SSH_KEYWORD})[ \\t=])`,
  "i",
);
/**
 * Matches a table with spaces between its cells. The first line has several words, including a
 * likely heading such as `name`, and the second line also contains a space or a tab.
 */
const SPACED_TABLE =
  /^(?=.*\b(host(name)?|name|fqdn|ip|server)\b)\w[\w.-]*( +[\w.#()/-]+)+\n\S+[ \t]/i;

/**
 * Each format's pattern and name. The patterns are tried in order on one text: the file's first
 * `LINES_LOOKED_AT` lines, trimmed, without blank lines and comments, and joined by line feeds.
 */
const FORMATS: [RegExp, string][] = [
  [/^(---\n)?(-\s|\[\s*\{)[^]*\btargets"?\s*:/, "a Prometheus file_sd file"],
  [/^(---\n)?[\w.-]+:\n([^]*\n)?(hosts|children):/, "an Ansible inventory in YAML"],
  [/^(NAME +STATUS +ROLES|\S+ +(Not)?Ready[ ,])/, "the output of kubectl get nodes"],
  [SSH_CONFIG, "an ssh config"],
  [SPACED_TABLE, "a table with spaces between its cells"],
  [/^(\d+(\.\d+){3}|[\da-f]*:[\da-f]*:[\da-f:]*)[ \t]+\w[^=\n]*(\n|$)/i, "/etc/hosts"],
];

export function refuseOtherFormat(file: ListFile): void {
  const entries = file.lines.slice(0, LINES_LOOKED_AT).map((_, index) => file.entry(index));
  const text = entries.filter(Boolean).join("\n");
  const format = FORMATS.find(([pattern]) => pattern.test(text))?.[1];
  if (!format) return;
  file.refuse(
    entries.findIndex(Boolean),
    `the file looks like ${format}; convert it to one host a line`,
  );
}
