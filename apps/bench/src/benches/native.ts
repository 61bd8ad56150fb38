// The C and Python clients beside their peers, with a real companion recording.
import { listFlights, readFlight } from '@flight-companion/fdr-store';
import { runCompanion } from '../companion-run.js';
import { compare, oursOverTheirs, theirsOverOurs } from '../compare.js';
import type { Bench, Figure } from '../figure.js';
import { Arm, BATCH_CALLS } from '../native/arm.js';
import { buildCClient, buildPython, compile, hasHeader, withArgs, type Program } from '../native/build.js';
import { lineLogger, lttng, quill, spdlog, type Side } from '../native/sides.js';
import { percentile } from '../timing.js';
import { inWorkspace, type Workspace } from '../workspace.js';

const BATCHES_A_TURN = 100;
const ROUNDS = 15;
const RECORDS_BEFORE_KILL = 2000;
/** Of a peer's records. One that dropped more was fast for the wrong reason. */
const LEAST_SHARE_WRITTEN = 0.9;

const PEERS = [
  { open: spdlog, name: "spdlog's async logger", install: 'libspdlog-dev', target: { at_least: 5 } },
  {
    open: lttng,
    name: 'LTTng-UST',
    install: 'liblttng-ust-dev, lttng-tools and babeltrace2',
    target: { at_least: 2 },
  },
  { open: quill, name: 'Quill', install: "Quill 7's headers, and name their folder in CPATH", target: null },
];

/** One call of one program, through all of its turns. */
class Timed {
  readonly #arm: Arm;
  readonly #call: string;
  readonly #batchesNs: number[] = [];

  constructor(arm: Arm, call = 'publish') {
    this.#arm = arm;
    this.#call = call;
  }

  get calls(): number {
    return this.#batchesNs.length * BATCH_CALLS;
  }

  get p99(): string {
    return percentile(this.#batchesNs, 0.99).toFixed(0);
  }

  readonly turn = async (): Promise<number> => {
    const batchesNs = await this.#arm.time(this.#call, BATCHES_A_TURN);
    this.#batchesNs.push(...batchesNs);
    return percentile(batchesNs, 0.5);
  };
}

async function beside(
  name: string,
  ours: Timed,
  theirs: Timed,
  target: Figure['target'],
  scale: number,
): Promise<Figure> {
  const ratioOf = target && 'at_most' in target ? oursOverTheirs : theirsOverOurs;
  const result = await compare(ROUNDS * scale, ours.turn, theirs.turn, ratioOf);
  const method = `${result.ours.toFixed(1)} ns a call against ${result.theirs.toFixed(1)} ns; ${result.spread}; p99 of the batches ${ours.p99} and ${theirs.p99} ns`;
  return { name, value: result.ratio, unit: 'x', target, method };
}

const survival = (name: string, records: number, target: Figure['target'] = null): Figure => ({
  name: `${name}, what survives kill -9`,
  value: (100 * records) / RECORDS_BEFORE_KILL,
  unit: '%',
  target,
  method: `${records} of ${RECORDS_BEFORE_KILL} records reached the file, with the kill on the next line`,
});

async function besidePeer(
  name: string,
  ours: Timed,
  side: Side,
  target: Figure['target'],
  scale: number,
): Promise<Figure[]> {
  try {
    const arm = new Arm(await side.prepare('timed'));
    const theirs = new Timed(arm);
    const speed = await beside(name, ours, theirs, target, scale).finally(() => arm.close());
    const written = await side.count('timed');
    await new Arm(await side.prepare('killed')).killAfter(RECORDS_BEFORE_KILL);
    const method = `${speed.method}; it wrote ${written} of ${theirs.calls}`;
    const value = written >= LEAST_SHARE_WRITTEN * theirs.calls ? speed.value : NaN;
    return [{ ...speed, value, method }, survival(side.name, await side.count('killed'))];
  } finally {
    await side.close?.();
  }
}

/** `program` takes the runtime directory and a producer id. */
async function withCompanion(
  workspace: Workspace,
  language: string,
  program: Program,
  measure: (publish: Timed, arm: Arm) => Promise<Figure[]>,
): Promise<Figure[]> {
  const companion = await runCompanion(workspace, ['--simulate', '--http', 'off']);
  const start = (producerId: string) => new Arm(withArgs(program, workspace.runtimeDir, producerId));
  const arm = start('timed');
  const publish = new Timed(arm);
  let figures: Figure[];
  let endedWell: boolean;
  try {
    figures = await measure(publish, arm);
    await start('killed').killAfter(RECORDS_BEFORE_KILL);
  } finally {
    endedWell = await arm.close();
    await companion.stop();
  }
  const recorded = new Map<string, number>();
  for await (const { producer_id } of readFlight(listFlights(workspace.flightsDir)[0]?.path ?? ''))
    recorded.set(producer_id, (recorded.get(producer_id) ?? 0) + 1);
  // A publish that was fast because it did nothing is no result.
  if (!endedWell || (recorded.get('timed') ?? 0) < LEAST_SHARE_WRITTEN * publish.calls)
    throw new Error(
      `the flight has ${recorded.get('timed') ?? 0} of ${publish.calls} records, or the program failed`,
    );
  return [...figures, survival(`${language} publish`, recorded.get('killed') ?? 0, { at_least: 100 })];
}

/** The flights are in a workspace of their own, so that the programs and their logs are not among them. */
const inTwoWorkspaces = <T>(work: (workspace: Workspace, buildDir: string) => Promise<T>): Promise<T> =>
  inWorkspace(({ flightsDir }) => inWorkspace((workspace) => work(workspace, flightsDir)));

export const cBench: Bench = {
  name: 'c',
  isSlow: true,
  run: (scale) =>
    inTwoWorkspaces(async (workspace, dir) => {
      if (!(await hasHeader('c++', 'cstdint'))) return [];
      const program = await compile(dir, 'ours.cpp', ...(await buildCClient(dir)));
      return withCompanion(workspace, 'C', program, async (publish, arm) => {
        const copy = new Timed(arm, 'copy');
        const thermal = new Timed(arm, 'thermal');
        const clock = new Timed(arm, 'clock');
        const figures = [
          await beside('C publish, over a clock read and a copy', publish, copy, { at_most: 1.3 }, scale),
          await beside('C thermal read, over a clock read', thermal, clock, { at_most: 1.5 }, scale),
        ];
        for (const { open, name, install, target } of PEERS) {
          const side = await open(dir);
          if (side)
            figures.push(
              ...(await besidePeer(`C publish, times faster than ${name}`, publish, side, target, scale)),
            );
          else process.stderr.write(`${name} is left out. Install ${install}.\n`);
        }
        return figures;
      });
    }),
};

export const pythonBench: Bench = {
  name: 'python',
  isSlow: true,
  run: (scale) =>
    inTwoWorkspaces(async (workspace, dir) => {
      const program = await buildPython(dir, 'python_arm.py');
      if (!program) return [];
      const logging = lineLogger('logging', withArgs(program, 'logging'), dir);
      return withCompanion(workspace, 'Python', withArgs(program, 'ours'), (publish) =>
        besidePeer(
          'Python publish, times faster than logging to a file',
          publish,
          logging,
          { at_least: 20 },
          scale,
        ),
      );
    }),
};
