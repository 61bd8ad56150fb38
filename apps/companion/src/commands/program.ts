import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';
import type { ConfigFlags } from '../config/load.js';
import type { ExitCode } from '../exit-code.js';
import { writeOnce } from '../terminal/write-once.js';
import { collect, instant, ordinal, positiveSeconds, wholeNumber } from './arguments.js';
import type { DoctorFlags } from './doctor.js';
import type { ExportFlags } from './export.js';
import type { FleetFlags } from './fleet.js';
import type { FlightsFlags } from './flights.js';
import type { MarkFlags } from './mark.js';
import type { ReportFlags } from './report.js';
import type { RunFlags } from './run.js';
import type { SetupFlags } from './setup.js';
import type { StatusFlags } from './status.js';
import type { ThermalFlags } from './thermal.js';
import type { WorkersFlags } from './workers.js';

type SetExitCode = (code: ExitCode) => void;

const config = () =>
  new Option(
    '--config <file>',
    "the TOML config file (or COMPANION_CONFIG; default, except for run: the service's)",
  );
const flightsDir = () =>
  new Option('--flights-dir <dir>', "where flights are kept (default: ./flights, or the service's)");
const runtimeDir = () =>
  new Option(
    '--runtime-dir <dir>',
    'where the rings live, on a tmpfs (default: /run/companion, else in /dev/shm)',
  );
const sysfsRoot = () => new Option('--sysfs-root <dir>', 'read the sensors from this tree (default: /sys)');
const procRoot = () =>
  new Option('--proc-root <dir>', 'read load and memory from this tree (default: /proc)');
const sortie = () =>
  new Option(
    '--sortie <number>',
    'only the time from this arming, counted from 1, to its disarming',
  ).argParser(ordinal);
const json = () => new Option('--json', 'print JSON');
const examples = (...lines: string[]) =>
  `\nExamples:\n${lines.map((line) => `  companion ${line}`).join('\n')}`;

const FLIGHT = 'a flight\'s number, "latest", its folder, or one .mcap file';
const EXIT_CODES =
  '\nExit codes: 0 done; 1 failed; 2 bad usage or config; 3 data was lost or recording stopped.';

/** Each command's code loads only when it runs, which keeps `--help` quick. */
export function buildProgram(setExitCode: SetExitCode): Command {
  const { version } = JSON.parse(
    readFileSync(new URL(import.meta.resolve('#package/package.json')), 'utf8'),
  ) as {
    version: string;
  };
  const program = new Command('companion')
    .description('The health runtime and black box for the on-board computer of a drone or robot.')
    .version(version)
    .exitOverride()
    .configureOutput({
      writeOut: (text) => writeOnce(process.stdout, text),
      writeErr: (text) => writeOnce(process.stderr, text),
    })
    .hook('preAction', requireLinux)
    .showHelpAfterError('(add --help for usage)')
    .addHelpText(
      'after',
      examples('run --simulate --duration 15', 'flights export latest --kind c7.thermal_transition'),
    )
    .addHelpText('afterAll', EXIT_CODES);
  addRun(program, setExitCode);
  addService(program, setExitCode);
  program
    .command('status')
    .description("print a running companion's status; exits 3 if recording has stopped")
    .addOption(json())
    .addOption(runtimeDir())
    .option(
      '--http <host:port>',
      "ask this status page, with the config's token, in place of the runtime directory",
    )
    .addOption(config())
    .action(async (flags: StatusFlags) => setExitCode(await (await import('./status.js')).status(flags)));
  addThermal(program, setExitCode);
  addMark(program, setExitCode);
  addFlights(
    program.command('flights').description('list, check, read, keep and recover recorded flights'),
    setExitCode,
  );
  addWorkers(program.command('workers').description("control a running companion's workers"), setExitCode);
  addFleet(program.command('fleet').description("talk to the fleet's server"), setExitCode);
  program
    .command('doctor')
    .description('say what works on this board, and how to fix the rest; exits 1 if something must be fixed')
    .addOption(json())
    .addOption(sysfsRoot())
    .addOption(procRoot())
    .option(
      '--capture <file>',
      "also save the sensors' files as one JSON board file, to attach to a bug report",
    )
    .addOption(config())
    .addOption(flightsDir())
    .addOption(runtimeDir())
    .action(async (flags: DoctorFlags) => setExitCode(await (await import('./doctor.js')).doctor(flags)));
  program
    .command('config')
    .description('check the config, and print the effective one as JSON')
    .addOption(config())
    .addOption(flightsDir())
    .addOption(runtimeDir())
    .addOption(sysfsRoot())
    .addOption(procRoot())
    .addHelpText('after', '\nFlags override COMPANION_<SECTION>_<KEY> variables, which override the file.')
    .action(async (flags: ConfigFlags) =>
      setExitCode(await (await import('./config.js')).printConfig(flags)),
    );
  return program;
}

function requireLinux(): void {
  if (process.platform === 'linux' && ['x64', 'arm64'].includes(process.arch)) return;
  const message = `Flight Companion needs Linux on x64 or arm64; this is ${process.platform} on ${process.arch}. Use WSL or a container, or open a flight's .mcap files in an MCAP viewer.`;
  throw Object.assign(new Error(message), { code: 'unsupported_platform' });
}

function addRun(program: Command, setExitCode: SetExitCode): void {
  program
    .command('run')
    .description('record one flight, until SIGINT, SIGTERM or --duration')
    .addOption(config())
    .addOption(flightsDir())
    .addOption(runtimeDir())
    .addOption(sysfsRoot())
    .addOption(procRoot())
    .addOption(
      new Option(
        '--simulate',
        'use a simulated Orin that heats into throttling and cools, over and over',
      ).conflicts(['replay', 'sysfsRoot']),
    )
    .option(
      '--replay <file>',
      'take readings from a tegrastats log or JSON lines, one a poll; without --duration the flight ends with the file',
    )
    .option('--duration <seconds>', 'end the flight after this long', positiveSeconds)
    .option('--http <host:port|off>', 'where the status page listens')
    .addHelpText('after', '\nLog records go to standard output: JSON lines, or readable text on a terminal.')
    .addHelpText(
      'after',
      examples('run --simulate', 'run --config /etc/companion/companion.toml', 'run --replay tegrastats.log'),
    )
    .action(async (flags: RunFlags) => setExitCode(await (await import('./run.js')).run(flags)));
}

function addService(program: Command, setExitCode: SetExitCode): void {
  program
    .command('setup')
    .description('set up the systemd service and start it; run it with sudo, and again after an upgrade')
    .option('--dry-run', 'print what it would do, and change nothing')
    .action(async (flags: SetupFlags) => setExitCode(await (await import('./setup.js')).setup(flags)));
  program
    .command('stop-post', { hidden: true })
    .action(async () => setExitCode(await (await import('./stop-post.js')).stopPost()));
}

function addThermal(program: Command, setExitCode: SetExitCode): void {
  program
    .command('thermal')
    .description("print the running companion's thermal state; with none, or a named source, read the board")
    .addOption(json())
    .option('--watch', 'go on printing each new state, until Ctrl-C')
    .option('--source <name>', 'auto (the default), jtop, nvml, sysfs or custom')
    .addOption(sysfsRoot())
    .option('--replay <file>', 'print a state for each reading in a tegrastats log or JSON, with its time')
    .addOption(runtimeDir())
    .addOption(config())
    .addHelpText('after', examples('thermal --watch', 'thermal --json --replay tegrastats.log'))
    .action(async (flags: ThermalFlags) => setExitCode(await (await import('./thermal.js')).thermal(flags)));
}

function addMark(program: Command, setExitCode: SetExitCode): void {
  program
    .command('mark')
    .description('put a note into the running flight, and wait until it is on disk')
    .argument('<text...>', 'the note; put -- before one that starts with a dash')
    .option('--incident', 'make it an incident too, so that retention spares it and it is uploaded first')
    .addOption(runtimeDir())
    .addOption(config())
    .showHelpAfterError('(put -- before a note that starts with a dash, or add --help for usage)')
    .addHelpText('after', examples('mark take-off', 'mark --incident "it lurched to the left"'))
    .action(async (words: string[], flags: MarkFlags) =>
      setExitCode(await (await import('./mark.js')).mark(words.join(' '), flags)),
    );
}

function addFlights(flights: Command, setExitCode: SetExitCode): void {
  const commands = () => import('./flights.js');
  const add = (name: string, description: string) =>
    flights
      .command(name)
      .description(description)
      .addOption(flightsDir())
      .addOption(json())
      .addOption(config());

  add('list', 'list the flights, oldest first')
    .argument('[flight]', 'only this one')
    .action(async (flight: string | undefined, flags: FlightsFlags) =>
      setExitCode(await (await commands()).list(flight, flags)),
    );

  add('verify', "check a flight's hashes and CRCs, and name each changed, missing or extra file")
    .argument('[flight]', FLIGHT, 'latest')
    .addHelpText('after', examples('flights verify', 'flights verify 12 --json', 'flights verify other.mcap'))
    .action(async (flight: string, flags: FlightsFlags) =>
      setExitCode(await (await commands()).verify(flight, flags)),
    );

  add('export', "print a flight's records as JSON lines, or one kind as CSV")
    .argument('[flight]', FLIGHT, 'latest')
    .option('--kind <kind>', 'only this kind; repeat it, or separate several with commas', collect)
    .option('--producer <id>', 'only this producer; repeat it, or separate several with commas', collect)
    .option(
      '--from <time>',
      'from this many seconds into the flight, an ISO 8601 time or a Unix time',
      instant,
    )
    .option('--to <time>', 'up to and including this time', instant)
    .addOption(sortie().conflicts(['from', 'to', 'follow']))
    .addOption(
      new Option('--csv', 'print CSV, with a column for each field; needs one --kind').conflicts([
        'json',
        'follow',
      ]),
    )
    .addOption(
      new Option(
        '--schemas',
        "add a kind's JSON Schema to its first record, and again when it changes",
      ).conflicts('csv'),
    )
    .option('--follow', 'keep printing an open flight until it is sealed')
    .addHelpText(
      'after',
      examples(
        'flights export latest --follow',
        'flights export 12 --kind c7.thermal_sample --csv --from 60 --to 90',
      ),
    )
    .action(async (flight: string, flags: ExportFlags) =>
      setExitCode(await (await import('./export.js')).exportFlight(flight, flags)),
    );

  add('report', 'write one self-contained HTML page about a flight; --json prints its summary')
    .argument('[flight]', FLIGHT, 'latest')
    .option('--out <file>', "where the page goes (default without --json: the flight's name, with .html)")
    .addOption(sortie())
    .addHelpText('after', examples('flights report latest --out report.html', 'flights report 12 --json'))
    .action(async (flight: string, flags: ReportFlags) =>
      setExitCode(await (await import('./report.js')).report(flight, flags)),
    );

  const marks = {
    keep: 'mark a flight so that retention never deletes it',
    release: 'let retention delete a kept flight again',
  };
  for (const [name, description] of Object.entries(marks)) {
    add(name, description)
      .argument('<flight>', 'a flight\'s number, "latest", or its folder')
      .action(async (flight: string, flags: FlightsFlags) =>
        setExitCode(await (await commands()).keep(flight, name === 'keep', flags)),
      );
  }

  add('recover', 'seal flights that a crash or power cut left open; a sealed flight is only verified')
    .argument('[flight]', `${FLIGHT} (default: every interrupted flight)`)
    .addOption(
      new Option('--runtime-dir <dir>', "where the flight's rings are (default: as its manifest says)"),
    )
    .action(async (flight: string | undefined, flags: FlightsFlags) =>
      setExitCode(await (await commands()).recover(flight, flags)),
    );
}

function addWorkers(workers: Command, setExitCode: SetExitCode): void {
  const commands = () => import('./workers.js');
  const add = (name: string, description: string) =>
    workers
      .command(name)
      .description(description)
      .addOption(json())
      .addOption(runtimeDir())
      .addOption(config());
  const RUN = "a worker's name, or a run's id";

  add('list', "list each worker's latest run")
    .option('--all', 'list the last 100 runs, of earlier flights too')
    .action(async (flags: WorkersFlags) => setExitCode(await (await commands()).list(flags)));
  add('start', 'start a run of a worker that the config declares')
    .argument('<worker>', "the worker's name")
    .option('--seed <number>', 'in place of the configured or a random one', wholeNumber(2 ** 32 - 1))
    .action(async (worker: string, flags: WorkersFlags) =>
      setExitCode(await (await commands()).start(worker, flags)),
    );
  const descriptions = {
    pause: 'pause a run',
    resume: 'resume a paused run',
    reset: "start a run's process again, from its last checkpoint and with its seed",
    cancel: 'end a run, and wait until its processes are gone',
  };
  for (const name of ['pause', 'resume', 'reset', 'cancel'] as const) {
    add(name, descriptions[name])
      .argument('<run>', RUN)
      .action(async (run: string, flags: WorkersFlags) =>
        setExitCode(await (await commands()).command(name, run, flags)),
      );
  }
  add('tail', "print a run's steps as JSON lines: the stored ones, then live, until the run ends")
    .argument('<run>', RUN)
    .option('--since <seq>', 'start after this seq', wholeNumber(Number.MAX_SAFE_INTEGER))
    .option('--episodes', 'print episodes instead')
    .action(async (run: string, flags: WorkersFlags) =>
      setExitCode(await (await commands()).tail(run, flags)),
    );
}

function addFleet(fleet: Command, setExitCode: SetExitCode): void {
  const commands = () => import('./fleet.js');
  const add = (name: string, description: string) =>
    fleet
      .command(name)
      .description(description)
      .option('--url <url>', "the server, in place of the config's urls")
      .addOption(json())
      .addOption(config());

  add('status', 'list the vehicles, and mark those unheard for 90 s').action(async (flags: FleetFlags) =>
    setExitCode(await (await commands()).status(flags)),
  );
  add('flights', 'list the flights on the server, and how each ended')
    .argument('[vehicle]', "only this vehicle's")
    .action(async (vehicle: string | undefined, flags: FleetFlags) =>
      setExitCode(await (await commands()).flights(vehicle, flags)),
    );
  add('pull', 'fetch a flight and verify it')
    .argument('<vehicle>', "the vehicle's id")
    .argument('[flight]', 'a number, a flight id, or "latest"', 'latest')
    .option('--out <dir>', 'it goes into <dir>/<vehicle>/flight-<number>', 'fleet')
    .action(async (vehicle: string, flight: string, flags: FleetFlags & { out: string }) =>
      setExitCode(await (await commands()).pull(vehicle, flight, flags)),
    );
  add('push', "upload this vehicle's flights now, without starting one")
    .addOption(flightsDir())
    .action(async (flags: FleetFlags) => setExitCode(await (await commands()).push(flags)));
}
