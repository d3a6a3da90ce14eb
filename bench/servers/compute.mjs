/** The steps that take about 60 µs. */
export const LIGHT_WORK = 32_000;

/** A fixed amount of arithmetic, the same for every runtime. */
export function compute(steps) {
  let state = 1;
  for (let i = 0; i < steps; i++) state = Math.imul(state ^ state >>> 15, 0x2c1b3c6d) + i | 0;
  return state;
}
