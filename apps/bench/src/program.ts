import { CompanionError } from '@flight-companion/contracts';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { Exit } from './exit-code.js';
import { BENCHES, runBenches, type RunFlags } from './run-benches.js';
import { soakHelpers } from './soak/helper-soak.js';
import { soak } from './soak/soak.js';

const NAMES = BENCHES.map(({ name }) => name);
const SLOW_NAMES = BENCHES.filter(({ isSlow }) => isSlow).map(({ name }) => name);

const print = (text: string) => process.stdout.write(`${text}\n`);

export function buildProgram(): Command {
  const program = new Command('companion-bench')
    .description('Checks Flight Companion on this machine. Exits 1 if a requirement is missed.')
    .exitOverride()
    .addHelpText('after', '\n"companion-bench run --help" lists the benches and their flags.')
    .hook('preAction', requireLinux);
  program
    .command('run', { isDefault: true })
    .description('measure, and print each figure beside its target')
    .addArgument(new Argument('[benches...]', 'only these').choices(NAMES))
    .option('--only <benches>', 'the same, separated by commas', benchNames)
    .option('--baseline <file>', 'compare with the output of an earlier --json run')
    .option('--json', 'print JSON')
    .option('--strict', 'exit 1 for a missed goal too')
    .option('--quick', 'take a tenth of the samples, for a rough look')
    .option('--full', 'take five times the samples, with 60 s of inference in each arm')
    .addHelpText(
      'after',
      `\nThe default takes about seven minutes. These run only when named: ${SLOW_NAMES.join(', ')}.`,
    )
    .action(async (names: string[], flags: RunFlags) => {
      process.exitCode = (await runBenches({ ...flags, only: [...names, ...(flags.only ?? [])] }))
        ? Exit.done
        : Exit.missed;
    });
  program
    .command('soak')
    .description(
      'kill producers, the recorder and the companion at random, and account for every record; then kill, pause and starve the helpers, and check that the workers run on',
    )
    .option('--kills <count>', 'how many kills', wholeNumber, 200)
    .option('--faults <count>', 'how many faults of helpers (default: a quarter of the kills)', wholeNumber)
    .option('--seed <number>', 'chooses the victims and the delays', wholeNumber, 1)
    .option('--json', 'print JSON')
    .action(runSoak);
  return program;
}

const progressOf = (total: number, what: string) => (done: number) =>
  process.stderr.isTTY && process.stderr.write(`\r${done} of ${total} ${what}${done === total ? '\n' : ''}`);

async function runSoak(flags: {
  kills: number;
  faults?: number;
  seed: number;
  json?: boolean;
}): Promise<void> {
  const { seed, faults = Math.floor(flags.kills / 4) } = flags;
  const records = await soak({ ...flags, onKill: progressOf(flags.kills, 'kills') });
  const helpers = await soakHelpers({ faults, seed, onFault: progressOf(faults, 'faults of helpers') });
  const result = { ...records, ok: records.ok && helpers.harms.length === 0, helpers };
  const { kills, flights, published, recorded, dropped, unaccounted, duplicated, bad_flights } = result;
  const summary = [
    `${flags.kills} kills (${Object.entries(kills)
      .map(([victim, count]) => `${victim} ${count}`)
      .join(', ')}) over ${flights} flights, seed ${flags.seed}`,
    `the producers: ${result.producers.join(', ')}`,
    `${published} published, ${recorded} recorded, ${dropped} counted in overruns`,
    `${unaccounted} unaccounted for, ${duplicated} duplicated, ${bad_flights.length} bad flights`,
    `${helpers.faults.length} faults of helpers, ${helpers.harms.length} harms`,
    ...helpers.harms.map((harm) => `  ${harm}`),
  ];
  print(flags.json ? JSON.stringify(result) : summary.join('\n'));
  process.exitCode = result.ok ? Exit.done : Exit.missed;
}

function wholeNumber(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number.');
}

function benchNames(text: string, earlier: string[] = []): string[] {
  const names = text.split(',').map((name) => name.trim());
  if (names.every((name) => NAMES.includes(name))) return [...earlier, ...names];
  throw new InvalidArgumentError(`Choose from ${NAMES.join(', ')}.`);
}

function requireLinux(): void {
  if (process.platform !== 'linux')
    throw new CompanionError(
      'unsupported_platform',
      `The bench needs Linux on x64 or arm64; this is ${process.platform}.`,
    );
}
