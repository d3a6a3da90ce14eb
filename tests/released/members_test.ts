import { assert } from "@std/assert";
import { LIST, listMembers, REWRITE } from "./members.ts";

const ADVICE = `
Users extend these classes and implement these interfaces. A member that is lost breaks those who
use it. One that is gained breaks those who have one of that name, or who implement the interface.
Put a lost one back, and make a new one a function, an argument, or a #private member.
If the change is meant, run "${REWRITE}" and commit members.txt,
with an upgrade step in the manual for any program that it can break.`;

Deno.test("no export, class or interface gains or loses a member unnoticed", async () => {
  const [listed, found] = [Deno.readTextFileSync(LIST), await listMembers()]
    .map((text) => new Set(text.split(/\r?\n/)));
  const changes = [
    ...[...found.difference(listed)].map((line) => `  gained  ${line}`),
    ...[...listed.difference(found)].map((line) => `  lost    ${line}`),
  ];
  assert(changes.length === 0, `The public API has changed:\n${changes.join("\n")}\n${ADVICE}`);
});
