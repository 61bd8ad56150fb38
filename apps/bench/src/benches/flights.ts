import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { defineRecordKind, Type } from '@flight-companion/contracts';
import { exportJsonLines, listFlights } from '@flight-companion/fdr-store';
import { compare, isInstalled, theirsOverOurs } from '../compare.js';
import type { Bench, Figure } from '../figure.js';
import { flood, pace, record, untilUnsyncedAtMost, type Recorded } from '../recording.js';
import { Imu, noisyImu } from '../records.js';
import { inWorkspace, type Workspace } from '../workspace.js';

/** Many chunks' worth, so that the compressor never sees a repeat. */
const DISTINCT = 50_000;
const STEADY_HZ = 10_000;
const End = defineRecordKind('bench.end', Type.Object({ count: Type.Number() }), { urgent: true });

const loadPeer = () =>
  isInstalled('@mcap/core') && isInstalled('@foxglove/wasm-zstd') ? import('./mcap-peer.js') : undefined;
const countFor = (scale: number) => Math.ceil(300_000 * Math.min(1, 3 * scale));

async function timedNs(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return (performance.now() - startMs) * 1e6;
}

/** Runs `work` with a function that makes `count` records durable, and returns the flight's bytes a record. */
async function withRecorder<T>(
  workspace: Workspace,
  payloads: ReturnType<typeof noisyImu>,
  count: number,
  work: (ours: () => Promise<void>) => Promise<T>,
) {
  const flight = await record(workspace, (fdr) =>
    work(async () => {
      await flood(fdr, count, (index) =>
        fdr.publish(Imu, payloads[index % DISTINCT] as (typeof payloads)[number]),
      );
      // As the peer's one sync at the end: without it, the last records would wait for the periodic one.
      fdr.publish(End, { count });
      await untilUnsyncedAtMost(fdr, 0);
    }),
  );
  return { ...flight, bytesEach: bytesEachOf(workspace, flight) };
}

function bytesEachOf({ flightsDir }: Workspace, { dir, recorded, dropped }: Recorded<unknown>): number {
  return dropped === 0
    ? (listFlights(flightsDir).find(({ path }) => path === dir)?.bytes ?? NaN) / recorded
    : NaN;
}

export const durableBench: Bench = {
  name: 'durable',
  run: (scale) =>
    inWorkspace(async (workspace) => {
      const peer = await loadPeer();
      if (!peer) return [];
      const count = countFor(scale);
      const measure = async (hasEveryDigit: boolean, rounds: number) => {
        const payloads = noisyImu(DISTINCT, { hasEveryDigit });
        const file = join(workspace.flightsDir, 'peer.mcap');
        let theirBytes = NaN;
        const theirs = () =>
          timedNs(async () => {
            theirBytes = (await peer.writeMcap(file, Imu, payloads, count)) / count;
          }).finally(() => rmSync(file));
        const { result, bytesEach, dropped } = await withRecorder(workspace, payloads, count, (ours) =>
          compare(rounds, () => timedNs(ours), theirs, theirsOverOurs),
        );
        const rate = (ns: number) => ((count / ns) * 1e9).toFixed(0);
        return [
          {
            value: dropped === 0 ? result.ratio : NaN,
            unit: 'x',
            method: `${rate(result.ours)} records a second against ${rate(result.theirs)} for McapWriter, ${dropped} dropped; ${result.spread}`,
          },
          {
            value: bytesEach / theirBytes,
            unit: 'x',
            method: `${bytesEach.toFixed(1)} bytes a record against ${theirBytes.toFixed(1)}`,
          },
          theirBytes,
        ] as const;
      };
      const [speed, size, theirBytes] = await measure(false, 5 * scale);
      const [fullSpeed, fullSize] = await measure(true, 5 * scale);
      const steady = await record(workspace, (fdr) => pace([fdr], Imu, noisyImu(DISTINCT), STEADY_HZ, 4));
      const steadyBytes = bytesEachOf(workspace, steady);
      const steadySize = {
        value: steadyBytes / theirBytes,
        unit: 'x',
        method: `${steadyBytes.toFixed(1)} bytes a record; with time to spare, the recorder compresses harder`,
      } as const;
      return [
        { name: 'records made durable, times faster', ...speed, target: { at_least: 3 } },
        { name: "bytes on disk at full speed / McapWriter's", ...size, target: null },
        { name: "bytes at 10,000 records a second / McapWriter's", ...steadySize, target: { at_most: 0.25 } },
        { name: 'durable with 17-digit values, times faster', ...fullSpeed, target: { at_least: 2 } },
        { name: "bytes with 17-digit values / McapWriter's", ...fullSize, target: null },
      ] satisfies Figure[];
    }),
};

export const exportBench: Bench = {
  name: 'export',
  run: (scale) =>
    inWorkspace(async (workspace) => {
      const peer = await loadPeer();
      if (!peer) return [];
      const count = countFor(scale);
      const { dir } = await withRecorder(workspace, noisyImu(DISTINCT), count, (ours) => ours());
      const sizes = new Set<number>();
      const drained = (lines: () => AsyncIterable<Buffer>) => () =>
        timedNs(async () => {
          let bytes = 0;
          for await (const { length } of lines()) bytes += length;
          sizes.add(bytes);
        });
      const result = await compare(
        3 * scale,
        drained(() => exportJsonLines(dir)),
        drained(() => peer.exportMcap(join(dir, 'segment-000000.mcap'))),
        theirsOverOurs,
      );
      const method = `${(result.ours / count).toFixed(0)} ns a record against ${(result.theirs / count).toFixed(0)} for McapIndexedReader, for the same bytes of output; ${result.spread}`;
      return [
        {
          name: 'flights export, times faster',
          value: sizes.size === 1 ? result.ratio : NaN,
          unit: 'x',
          target: { at_least: 1.5 },
          method,
        },
      ];
    }),
};
