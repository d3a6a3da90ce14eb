/**
 * Recognises host files in formats that the monitor does not read, so that the error can name them.
 */
import type { ListFile } from "./list_file.ts";

/** This many lines reach past the variables or options at the top of a typical file. */
const LINES_LOOKED_AT = 1000;

/**
 * `Host IP` could be a table's header, so in `SSH_CONFIG` any next line must start with a keyword.
 */
const SSH_KEYWORD = "host(name|key\\w+)?|match|include|user\\w*|port|ciphers|compression|" +
  "(add|batch|check|connect|control|dynamic|forward|identit|local|log|password|preferred|" +
  "proxy|pubkey|remote|request|send|serveralive|set|strict|tcp|use)[a-z]+1*";
const SSH_CONFIG = new RegExp(
  `^(\\w+[ \\t].*\\n)*host[ \\t]+[^\\s=;][^=\\n]*($|\\n(${SSH_KEYWORD})[ \\t=])`,
  "i",
);
/**
 * Matches a line of several words, one of them a likely heading, above another line with spaces.
 */
const SPACED_TABLE =
  /^(?=.*\b(host(name)?|name|fqdn|ip|server)\b)\w[\w.-]*( +[\w.#()/-]+)+\n\S+[ \t]/i;

/** The patterns are tried in order on the trimmed lines, without blank lines and comments. */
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
