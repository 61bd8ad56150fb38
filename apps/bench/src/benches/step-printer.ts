// A worker for the bench. It prints COUNT steps: as fast as it can, or at RATE a second with the time in each.
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const [count = 0, rateHz = 0] = process.argv.slice(2).map(Number);
const BLOCK = 500;
const line = (index: number, stamp: number) =>
  `{"type":"step","episode_index":3,"step_index":${index},"reward":0.25,"observation":[${stamp},-0.0312,1.4071,0.0088],"action":[1]}\n`;

// Time for the subscriber to attach.
await sleep(300);
const now = () => Number(process.hrtime.bigint());
const startNs = now();
for (let index = 0; index < count; index += rateHz ? 1 : BLOCK) {
  if (rateHz) await sleep(Math.max(0, (startNs + (index * 1e9) / rateHz - now()) / 1e6));
  const stamp = now();
  writeFileSync(
    1,
    rateHz
      ? line(index, stamp)
      : Array.from({ length: BLOCK }, (_, offset) => line(index + offset, stamp)).join(''),
  );
}
