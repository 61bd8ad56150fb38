import { appendFileSync, readFileSync } from 'node:fs';

/** A record sink that appends JSON lines to a file, so that a test sees them from any thread. */
export const openFileSink = ({ path, producerId }) => ({
  publish: (kind, payload) =>
    appendFileSync(path, `${JSON.stringify({ kind: kind.name, producer_id: producerId, payload })}\n`),
  close: () => undefined,
});

/** A source that does what a file says. */
export const openScriptedSource = (path) => ({
  sample() {
    const order = readFileSync(path, 'utf8').trim();
    if (order === 'crash') setImmediate(() => JSON.parse('{'));
    if (order === 'spin') for (;;);
    return { cpu_temp_c: 90, gpu_temp_c: null, measured_clock_mhz: null, throttled: true };
  },
});
