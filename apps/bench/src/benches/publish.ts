import process from 'node:process';
import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapStatistics } from 'node:v8';
import type { FdrClient } from '@flight-companion/fdr-client';
import { compare, theirsOverOurs } from '../compare.js';
import type { Bench, Figure } from '../figure.js';
import { record } from '../recording.js';
import { EIGHT_KINDS, TRANSITION, type Example } from '../records.js';
import { percentile, timeEach, timerCostNs } from '../timing.js';
import { inWorkspace } from '../workspace.js';
import { openPeers, type Peer } from './publish-peers.js';

const BURST = 1000;
const BURSTS_A_ROUND = 15;
const WARM_UP_BURSTS = 50;

type Arm = Pick<Peer, 'send' | 'drain'>;

/** What a call costs the caller: the mean within each burst, and the median of the bursts. */
async function callNs(
  { send, drain }: Arm,
  examples: readonly Example[],
  bursts = BURSTS_A_ROUND,
): Promise<number> {
  const meansNs: number[] = [];
  while (meansNs.length < bursts) {
    const startMs = performance.now();
    sendBurst(send, examples);
    meansNs.push(((performance.now() - startMs) * 1e6) / BURST);
    await drain();
  }
  return percentile(meansNs, 0.5);
}

const stamp = new BigUint64Array(1);

/** No publish can do less, since every record has its time. */
function readTheClock(): void {
  stamp[0] = process.hrtime.bigint();
}

function sendBurst(send: Arm['send'], examples: readonly Example[]): void {
  for (let sent = 0; sent < BURST; sent++) send(examples[sent % examples.length] ?? TRANSITION);
}

async function besidePeers(ours: Arm, peers: readonly Peer[], examples: readonly Example[], scale: number) {
  for (const arm of [ours, ...peers]) await callNs(arm, examples, WARM_UP_BURSTS);
  const times = new Map(peers.map((peer) => [peer, [] as number[]]));
  const fasterPeer = async () => {
    for (const [peer, all] of times) all.push(await callNs(peer, examples));
    return Math.min(...[...times.values()].map((all) => all.at(-1) ?? NaN));
  };
  const result = await compare(7 * scale, () => callNs(ours, examples), fasterPeer, theirsOverOurs);
  const theirs = [...times]
    .map(([{ name }, all]) => `${percentile(all, 0.5).toFixed(0)} ns for ${name}`)
    .join(' and ');
  return {
    value: result.ratio,
    unit: 'x',
    method: `${result.ours.toFixed(0)} ns a call against ${theirs}; ${result.spread}`,
  } as const;
}

/** A collection would hide what a burst allocated, so this is the upper quartile of the bursts. */
async function bytesACall({ send, drain }: Arm): Promise<number> {
  const growthOf = (work: () => void) => {
    const before = getHeapStatistics().used_heap_size;
    work();
    return getHeapStatistics().used_heap_size - before;
  };
  const examples = [TRANSITION];
  const bytes: number[] = [];
  for (; bytes.length < 40; await drain())
    bytes.push(growthOf(() => sendBurst(send, examples)) - growthOf(() => undefined));
  return Math.max(0, percentile(bytes, 0.75)) / BURST;
}

async function oneByOne(fdr: FdrClient, scale: number): Promise<Float64Array> {
  const publish = () => fdr.publish(TRANSITION.kind, TRANSITION.payload);
  const samples = new Float64Array((WARM_UP_BURSTS + Math.ceil(500 * scale)) * BURST);
  for (let at = 0; at < samples.length; at += BURST) {
    timeEach(samples.subarray(at, at + BURST), publish);
    await sleep(2);
  }
  return samples.subarray(WARM_UP_BURSTS * BURST);
}

export const publishBench: Bench = {
  name: 'publish',
  run: (scale) =>
    inWorkspace(async (workspace) => {
      const peers = await openPeers(workspace.flightsDir);
      const { result, recorded, dropped } = await record(workspace, async (fdr) => {
        const ours: Arm = {
          send: ({ kind, payload }) => void fdr.publish(kind, payload),
          drain: () => sleep(3),
        };
        const times = await oneByOne(fdr, scale);
        const single = await besidePeers(ours, peers, [TRANSITION], scale);
        const bytes = await bytesACall(ours);
        const mixed = await besidePeers(ours, peers, EIGHT_KINDS, scale);
        const floor = await besidePeers({ ...ours, send: readTheClock }, peers, [TRANSITION], scale / 2);
        const figures: Figure[] = [
          { name: 'publish of the transition record, times faster', ...single, target: { at_least: 20 } },
          { name: 'its ceiling: a clock read alone, times faster', ...floor, target: null },
          { name: 'publish of eight kinds in turn, times faster', ...mixed, target: { at_least: 12 } },
          {
            name: 'publish, heap bytes a call',
            value: bytes,
            unit: 'B',
            target: { at_most: 1 },
            method: 'the heap before and after each burst; the smallest object is 16 bytes',
          },
          {
            name: 'publish of the transition record, p99',
            value: percentile(times, 0.99),
            unit: 'ns',
            target: { at_most: 1000 },
            method: `${times.length} calls timed one by one, the recorder draining; p50 ${percentile(times, 0.5)} ns; each includes ${timerCostNs()} ns of timer`,
          },
        ];
        return { figures, ...fdr.stats() };
      }).finally(() => Promise.all(peers.map(({ close }) => close())));
      // A publish that was fast because it did nothing is no result.
      const isSound = result.refused === 0 && recorded > 0 && recorded + dropped === result.published;
      return result.figures.map((figure) => (isSound ? figure : { ...figure, value: NaN }));
    }),
};
