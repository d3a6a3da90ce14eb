import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { DeadlineHeap } from "../../heartbeat/hosts/deadline_heap.ts";

Deno.test("the heap gives the earliest deadline after any moves and removals", () => {
  const steps = fc.array(fc.tuple(fc.nat(19), fc.option(fc.nat(50), { freq: 4 })), {
    size: "large",
  });
  fc.assert(
    fc.property(steps, (steps) => {
      const items = Array.from({ length: 20 }, () => ({ deadline: 0, slot: -1 }));
      const heap = new DeadlineHeap();
      const model = new Map<number, number>();
      for (const [index, deadline] of steps) {
        if (deadline === null) {
          heap.remove(items[index]);
          model.delete(index);
        } else {
          heap.schedule(items[index], deadline);
          model.set(index, deadline);
        }
        assertEquals(heap.first?.deadline ?? Infinity, Math.min(...model.values()));
      }
    }),
    { seed: 43278, numRuns: 100 },
  );
});
