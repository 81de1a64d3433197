// Replays in the page's state machine the traces that test_machine.py gives it, one to a line.
import { createInterface } from "node:readline";
import { apply, isUnseen, newState, wanted } from "../../ndnapp/web/pages/sealing/machine.js";

for await (const line of createInterface({ input: process.stdin })) {
  const { start, steps } = JSON.parse(line);
  let state = start ?? newState(false);
  const after = steps.map(([event, now]) => {
    state = apply(state, event, now);
    return [state, wanted(state), isUnseen(state, now)];
  });
  console.log(JSON.stringify(after));
}
