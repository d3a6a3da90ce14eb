/** The manual's conversions of host lists. Needs ansible-core, jq and yq. */
import { assertEquals } from "@std/assert";
import { readHostFile } from "../../heartbeat/cli/lists/host_file.ts";
import { manualBlock, scratch } from "../heartbeat/harness.ts";
import { OTHER_FORMATS } from "../heartbeat/other_formats.ts";
import { outputOf } from "./programs.ts";

const LINES = manualBlock("host_lists.md", "# An Ansible").split("\n");
/** What each line of the manual reads. */
const INPUT = /inventory\.yml|targets\.json|\/etc\/hosts|~\/\.ssh\/config/;

for (const [format, samples] of Object.entries(OTHER_FORMATS)) {
  Deno.test(`the manual's line turns ${format} into a list`, async () => {
    const line = LINES[LINES.findIndex((line) => line.includes(format.slice(1))) + 1];
    for (const sample of samples) {
      using folder = scratch();
      folder.write("input.yml", sample);
      const script = (sample.startsWith("- ") ? line.replace("jq", "yq") : line)
        .replace(INPUT, "input.yml").replace("kubectl get nodes", "cat input.yml");
      const env = { LC_ALL: "C.UTF-8", HOME: folder.path("") };
      await outputOf(["sh", "-c", script], { cwd: folder.path(""), env });
      const warnings: string[] = [];
      const onWarning = (warning: string) => warnings.push(warning);
      const hosts = readHostFile(folder.path("hosts"), { maxHosts: 10, onWarning });
      assertEquals([hosts.sort(), warnings], [["db-1", "web-1"], []], sample);
    }
  });
}
