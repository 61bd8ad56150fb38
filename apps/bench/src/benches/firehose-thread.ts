// Publishes large records as fast as it can, until it is terminated.
import { parentPort, workerData } from 'node:worker_threads';
import { defineRecordKind, Type } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { seededRandom } from '../timing.js';

export interface Firehose {
  readonly runtimeDir: string;
  /** Grids are small in the ring and large as JSON. Clouds are large in both, and hardly compress. */
  readonly shape: 'grids' | 'clouds';
}

const Cell = Type.Object({ obstacle: Type.Object({ is_seen_by_stereo_camera: Type.Boolean() }) });
const Grid = defineRecordKind('bench.grid', Type.Object({ cells: Type.Array(Cell) }));
const Cloud = defineRecordKind('bench.cloud', Type.Object({ xyz_m: Type.Array(Type.Number()) }));

const { runtimeDir, shape } = workerData as Firehose;
const fdr = FdrClient.open({ producerId: 'firehose', runtimeDir });
const random = seededRandom(1);
const cell = () => ({ obstacle: { is_seen_by_stereo_camera: random() < 0.5 } });
const publishers = Array.from({ length: 16 }, () => {
  if (shape === 'grids') {
    const grid = { cells: Array.from({ length: 4096 }, cell) };
    return () => fdr.publish(Grid, grid);
  }
  const cloud = { xyz_m: Float32Array.from({ length: 65_536 }, () => random() * 50) };
  return () => fdr.publish(Cloud, cloud);
});
parentPort?.postMessage(publishers.every((publish) => publish().ok));
for (;;) for (const publish of publishers) publish();
