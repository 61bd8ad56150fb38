import { errorMessage } from '@flight-companion/contracts';
import { readBaseline } from './baseline.js';
import { coordinatorBench, onnxBench } from './benches/batching.js';
import { durableBench, exportBench } from './benches/flights.js';
import { footprintBench, helpBench } from './benches/footprint.js';
import { interferenceBench } from './benches/interference.js';
import { mavlinkBench } from './benches/mavlink.js';
import { cBench, pythonBench } from './benches/native.js';
import { publishBench } from './benches/publish.js';
import { lengthBench, scalingBench } from './benches/scaling.js';
import { syncBench } from './benches/sync.js';
import { sysfsBench } from './benches/sysfs.js';
import { flipBench, pollBench, readBench } from './benches/thermal.js';
import { uplinkBench } from './benches/uplink.js';
import { vitalsBench } from './benches/vitals.js';
import { wearBench } from './benches/wear.js';
import { workersBench } from './benches/workers.js';
import { enduranceBench } from './endurance/endurance.js';
import { describeFigure, fails, isMet, type Bench, type Figure } from './figure.js';
import { describeMachine, watchThrottle } from './machine.js';
import { hasRealSensors } from './sensors.js';

export const BENCHES: readonly Bench[] = [
  ...[
    footprintBench,
    vitalsBench,
    mavlinkBench,
    helpBench,
    publishBench,
    durableBench,
    syncBench,
    exportBench,
    readBench,
    sysfsBench,
    pollBench,
    flipBench,
  ],
  ...[
    coordinatorBench,
    onnxBench,
    workersBench,
    interferenceBench,
    cBench,
    pythonBench,
    scalingBench,
    lengthBench,
    wearBench,
    uplinkBench,
    enduranceBench,
  ],
];
const QUICK_SCALE = 0.1;
const FULL_SCALE = 5;

export interface RunFlags {
  only?: string[];
  baseline?: string;
  json?: boolean;
  quick?: boolean;
  full?: boolean;
  strict?: boolean;
}

/** Returns whether the board has passed. */
export async function runBenches(flags: RunFlags): Promise<boolean> {
  const say = (text: string) => flags.json || process.stdout.write(`${text}\n`);
  const isStrict = flags.strict === true;
  const baseline = flags.baseline === undefined ? undefined : readBaseline(flags.baseline);
  const chosen = BENCHES.filter(({ name, isSlow }) =>
    flags.only?.length ? flags.only.includes(name) : !isSlow,
  );
  const machine = describeMachine();
  const sensors = (await hasRealSensors()) ? 'real' : 'simulated';
  say(
    `${machine}\n${sensors === 'real' ? "The board's own sensors are used." : 'This machine has no sensors, so a simulated tree stands in.'}`,
  );
  say(baseline ? `The baseline is from: ${baseline.machine}\n` : '');

  const endWatch = await watchThrottle();
  const figures: Figure[] = [];
  const left_out: string[] = [];
  for (const [index, bench] of chosen.entries()) {
    process.stderr.write(`[${index + 1}/${chosen.length}] ${bench.name}\n`);
    const found = await bench
      .run(flags.quick ? QUICK_SCALE : flags.full ? FULL_SCALE : 1)
      .catch((error: unknown): Figure[] => [
        {
          name: bench.name,
          value: NaN,
          unit: 'x',
          target: { at_least: 0 },
          method: `it failed: ${errorMessage(error)}`,
        },
      ]);
    if (found.length === 0) left_out.push(bench.name);
    figures.push(...found.map((figure) => baseline?.annotate(figure) ?? figure));
    for (const figure of figures.slice(figures.length - found.length)) say(describeFigure(figure, isStrict));
  }
  const throttled = endWatch();
  say(
    throttled === null
      ? '\nWhether the board throttled during the run is unknown.'
      : `\nThe board ${throttled ? 'THROTTLED' : 'did not throttle'} during the run.`,
  );
  if (left_out.length > 0)
    say(`Left out, because their peers, servers or compilers are not installed: ${left_out.join(', ')}.`);
  say(summarise(figures, isStrict));
  const result = {
    ok: !figures.some((figure) => fails(figure, isStrict)),
    strict: isStrict,
    machine,
    sensors,
    throttled,
    left_out,
    figures: figures.map((figure) => ({ is_requirement: false, ...figure, ok: isMet(figure) })),
  };
  if (flags.json) process.stdout.write(`${JSON.stringify(result)}\n`);
  return result.ok;
}

function summarise(figures: readonly Figure[], isStrict: boolean): string {
  const tally = (isRequirement: boolean) => {
    const all = figures.filter(
      ({ target, is_requirement = false }) => target && is_requirement === isRequirement,
    );
    return `${all.filter(isMet).length} of ${all.length}`;
  };
  const failed = figures.filter((figure) => fails(figure, isStrict));
  const goalRemark = figures.every(isMet) ? '' : ' A missed goal fails only with --strict.';
  const verdict =
    failed.length > 0 ? `FAILED: ${failed.map(({ name }) => name).join('; ')}.` : `Passed.${goalRemark}`;
  return `Requirements met: ${tally(true)}. Goals met: ${tally(false)}.\n${verdict}`;
}
