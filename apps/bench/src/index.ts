import { cpus } from 'node:os';
import { Argument, Command, CommanderError, InvalidArgumentError } from 'commander';
import { coordinatorBench, onnxBench } from './benches/batching.js';
import { interferenceBench } from './benches/interference.js';
import { publishBench } from './benches/publish.js';
import { flipBench, pollBench, readBench } from './benches/thermal.js';
import { workersBench } from './benches/workers.js';
import { describeFigure, isMet, type Bench, type Figure } from './figure.js';
import { soak } from './soak/soak.js';

const BENCHES: readonly Bench[] = [
  readBench,
  pollBench,
  flipBench,
  publishBench,
  interferenceBench,
  coordinatorBench,
  onnxBench,
  workersBench,
];
const QUICK_SCALE = 0.1;
const FULL_SCALE = 5;

const print = (text: string) => process.stdout.write(`${text}\n`);

export async function main(argv: readonly string[]): Promise<void> {
  const program = new Command('companion-bench')
    .description("Checks Flight Companion's targets on this machine. Exits 1 on a miss.")
    .exitOverride();
  program
    .command('run', { isDefault: true })
    .description('measure, and print each figure beside its target')
    .addArgument(new Argument('[benches...]', 'only these').choices(BENCHES.map(({ name }) => name)))
    .option('--json', 'print JSON')
    .option('--quick', 'take a tenth of the samples, for a rough look')
    .option('--full', 'take five times the samples, with 60 s of inference in each arm')
    .action(runBenches);
  program
    .command('soak')
    .description(
      'kill producers, the recorder and the companion at random under load, and account for every record',
    )
    .option('--kills <count>', 'how many kills', wholeNumber, 200)
    .option('--seed <number>', 'chooses the victims and the delays', wholeNumber, 1)
    .option('--json', 'print JSON')
    .action(runSoak);
  try {
    await program.parseAsync(argv);
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  }
}

async function runBenches(
  names: string[],
  flags: { json?: boolean; quick?: boolean; full?: boolean },
): Promise<void> {
  const machine = `${cpus().length} x ${cpus()[0]?.model ?? 'unknown CPU'}, ${process.arch}, Node ${process.version}`;
  if (!flags.json) print(`${machine}\n`);
  const figures: Figure[] = [];
  for (const bench of BENCHES.filter(({ name }) => names.length === 0 || names.includes(name))) {
    for (const figure of await bench.run(flags.quick ? QUICK_SCALE : flags.full ? FULL_SCALE : 1)) {
      figures.push(figure);
      if (!flags.json) print(describeFigure(figure));
    }
  }
  const misses = figures.filter((figure) => !isMet(figure)).length;
  if (flags.json)
    print(
      JSON.stringify({
        ok: misses === 0,
        machine,
        figures: figures.map((figure) => ({ ...figure, ok: isMet(figure) })),
      }),
    );
  else print(misses === 0 ? '\nEvery target is met.' : `\nTargets missed: ${misses}.`);
  process.exitCode = misses === 0 ? 0 : 1;
}

async function runSoak(flags: { kills: number; seed: number; json?: boolean }): Promise<void> {
  const onKill = (done: number) =>
    process.stderr.isTTY &&
    process.stderr.write(`\r${done} of ${flags.kills} kills${done === flags.kills ? '\n' : ''}`);
  const result = await soak({ ...flags, onKill });
  const { kills, flights, published, recorded, dropped, unaccounted, duplicated, bad_flights } = result;
  const summary = [
    `${flags.kills} kills (${Object.entries(kills)
      .map(([victim, count]) => `${victim} ${count}`)
      .join(', ')}) over ${flights} flights, seed ${flags.seed}`,
    `${published} published, ${recorded} recorded, ${dropped} counted in overruns`,
    `${unaccounted} unaccounted for, ${duplicated} duplicated, ${bad_flights.length} bad flights`,
  ];
  print(flags.json ? JSON.stringify(result) : summary.join('\n'));
  process.exitCode = result.ok ? 0 : 1;
}

function wholeNumber(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number.');
}
