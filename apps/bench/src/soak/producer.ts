// One generation of a producer in the kill soak. After each publish it notes, in a file, how many it has made.
import { openSync, writeSync } from 'node:fs';
import { FdrClient, type OverflowPolicy } from '@flight-companion/fdr-client';
import { SoakRecord } from './audit.js';

const [, , producerId = '', generation = '', runtimeDir, progressFile = ''] = process.argv;
// Each producer is named after its policy. The ring is small, so that it overflows while the recorder is down.
const fdr = FdrClient.open({
  producerId,
  runtimeDir,
  overflow: producerId as OverflowPolicy,
  capacityBytes: 131_072,
});
const progress = openSync(progressFile, 'w');
const published = new Float64Array(1);
// Its input ends when the soak does.
process.stdin.on('end', () => process.exit()).resume();

for (let n = 0; ; n++) {
  await fdr.publishAsync(SoakRecord, { generation: Number(generation), n, text: '温度'.repeat(n % 7) });
  published[0] = n + 1;
  writeSync(progress, published, 0, 8, 0);
  if (n % 10 === 0) await new Promise((done) => setTimeout(done, 2));
}
