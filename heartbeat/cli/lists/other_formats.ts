/** Knows the files that hold hosts in a form that is not read, so that a refusal can name it. */
import type { ListFile } from "./list_file.ts";

/** Enough to get past the variables or the options at the top of a file. */
const LINES_LOOKED_AT = 1000;

/** Each is tried on the trimmed lines, less blanks and comments. */
const FORMATS: [RegExp, string][] = [
  [/^(---\n)?(-\s|\[\s*\{)[^]*\btargets"?\s*:/, "a Prometheus file_sd file"],
  [/^(---\n)?[\w.-]+:\n([^]*\n)?(hosts|children):/, "an Ansible inventory in YAML"],
  [/^(NAME +STATUS +ROLES|\S+ +(Not)?Ready[ ,])/, "the output of kubectl get nodes"],
  [/^(\w+[ \t].*\n)*host[ \t]+[^\s=;][^=\n]*(\n|$)/i, "an ssh config"],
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
