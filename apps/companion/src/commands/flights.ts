import { statSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname } from 'node:path';
import { CompanionError, type CompanionConfig, type SystemBoot } from '@flight-companion/contracts';
import {
  findFlight,
  listFlights,
  recoverFlight,
  setFlightKept,
  verifyFlight,
  type FlightListing,
  type Recovery,
  type Verification,
} from '@flight-companion/fdr-store';
import {
  armingOfManifest,
  describeFlight,
  flightNumberOf,
  isNeverArmed,
  manifestOf,
} from '@flight-companion/fdr-store/internal';
import { attempt } from '@flight-companion/runtime';
import { bootId } from '@flight-companion/runtime/shm';
import { findConfig } from '../config/find.js';
import { findFlightsDir, shareWithGroupOf } from '../config/flights-dir.js';
import type { ConfigFlags } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { describeError } from '../terminal/describe-error.js';
import { byteSize, duration, oneLine, sortiesInWords, table, wrapped } from '../terminal/format.js';
import { print, printJson, warn } from '../terminal/print.js';
import { Progress, withProgress } from '../terminal/progress.js';
import { listedVerdict } from '../verdict/verdict.js';
import { counted } from '../web/units.js';

const INDENT = ' '.repeat(8);

export interface FlightsFlags extends ConfigFlags {
  json?: boolean;
}

export async function list(flight: string | undefined, flags: FlightsFlags): Promise<ExitCode> {
  const dir = findFlightsDir(flags);
  const flights = flight === undefined ? listFlights(dir) : [listingOf(findFlight(flight, dir))];
  const progress = new Progress('Reading');
  const verdicts: string[] = [];
  for (const each of flights)
    progress.update(verdicts.push((await listedVerdict(each)).text) / flights.length);
  progress.clear();
  if (flags.json) {
    await printJson(
      flights.map(({ manifest, number, startedAt, isKept, incidents, ...rest }, index) => ({
        flight_number: number,
        ...rest,
        ...(manifest && { ...manifest, started_at: startedAt, stored_started_at: manifest.started_at }),
        is_kept: isKept,
        incidents,
        verdict: verdicts[index],
      })),
    );
  } else if (flights.length === 0) {
    await print(`There are no flights in ${dir}. Record one with "companion run".`);
  } else {
    await print(...describeFlights(flights, verdicts));
  }
  return Exit.done;
}

const isRenamed = (path: string) => flightNumberOf(basename(path)) === undefined;

function listingOf(path: string): FlightListing {
  if (!statSync(path).isFile()) return describeFlight(path, flightNumberOf(basename(path)));
  const message = `${path} is one file. Name a flight's number or its folder, or use "companion flights report".`;
  throw new CompanionError('flight_not_found', message);
}

/** A pipe gets one line for each flight. On a terminal, the verdict has lines of its own. */
function describeFlights(flights: readonly FlightListing[], verdicts: readonly string[]): string[] {
  const rows = [
    ['FLIGHT', 'STARTED', 'DURATION', 'SIZE', 'STATE', 'OUTCOME', 'NOTES'],
    ...flights.map(rowOf),
  ];
  const texts = ['VERDICT', ...verdicts].map(oneLine);
  if (!process.stdout.isTTY) return table(rows.map((row, index) => [...row, texts[index] ?? '']));
  const width = Math.max(20, (process.stdout.columns || 80) - INDENT.length);
  return table(rows).flatMap((line, index) => [
    line,
    ...(index > 0 ? wrapped(texts[index] ?? '', width).map((part) => INDENT + part) : []),
  ]);
}

function rowOf({
  number,
  path,
  bytes,
  state,
  manifest,
  problem,
  startedAt,
  sorties,
  incidents,
  isKept,
}: FlightListing): string[] {
  const dropped =
    manifest?.producers.reduce((sum, producer) => sum + producer.dropped + producer.refused, 0) ?? 0;
  const incidentCount = incidents.reduce((sum, { count }) => sum + count, 0);
  const notes = [
    problem,
    isRenamed(path) && `in ${oneLine(basename(path))}`,
    isKept && 'kept',
    incidentCount > 0 && counted(incidentCount, 'incident'),
    sorties.length > 0
      ? sortiesInWords(sorties)
      : manifest && isNeverArmed(armingOfManifest(manifest), manifest.duration_s ?? 0) && 'never armed',
    manifest?.exit_reason === 'power_cut_or_reset' && 'power cut or reset',
    manifest?.simulated && 'simulated',
    manifest?.replayed && 'replayed',
    manifest?.recovered && (manifest.losses.length > 0 ? 'recovered with losses' : 'recovered'),
    manifest?.recovered === false && manifest.losses.length > 0 && 'sealed with losses',
    dropped > 0 && `${dropped} records lost`,
    state === 'interrupted' && 'run "companion flights recover"',
  ];
  return [
    String(number),
    startedAt?.replace(/\.\d+/, '') ?? '-',
    typeof manifest?.duration_s === 'number' ? duration(manifest.duration_s) : '-',
    byteSize(bytes),
    state,
    manifest?.outcome ?? '-',
    notes.filter((note) => typeof note === 'string').join(', '),
  ];
}

export async function keep(flight: string, isKept: boolean, flags: FlightsFlags): Promise<ExitCode> {
  const path = findFlight(flight, findFlightsDir(flags));
  shareWithGroupOf(dirname(path));
  setFlightKept(path, isKept);
  const done = isKept ? 'is kept: retention never deletes it' : 'is released: retention may delete it';
  await (flags.json ? printJson({ path, is_kept: isKept }) : print(`${path} ${done}.`));
  return Exit.done;
}

export async function verify(flight: string, flags: FlightsFlags): Promise<ExitCode> {
  const path = findFlight(flight, findFlightsDir(flags));
  const verification = withProgress('Verifying', (onProgress) => verifyFlight(path, { onProgress }));
  await (flags.json ? printJson(verification) : print(...describeVerification(verification)));
  return verification.ok ? Exit.done : Exit.failed;
}

function describeVerification({ path, ok, messages, problems }: Verification): string[] {
  const verdict = ok
    ? `${path} is intact: ${messages} messages.`
    : `${path} FAILS verification; ${messages} messages can be read.`;
  return [verdict, ...problems.map(({ file, problem, detail }) => `  ${problem}: ${file}. ${detail}`)];
}

interface FailedRecovery {
  readonly path: string;
  readonly result: 'failed';
  readonly error: string;
}

export async function recover(flight: string | undefined, flags: FlightsFlags): Promise<ExitCode> {
  const config = findConfig(flags);
  const dir = findFlightsDir(flags, config);
  const runtimeDir = config.fdr.runtime_dir;
  shareWithGroupOf(dir);
  const paths = flight === undefined ? inNeedOfRecovery(dir) : [findFlight(flight, dir)];
  const boot = paths.some(mayHaveEndedInReset) ? await bootNow(config) : undefined;
  const results = paths.map((path): Recovery | FailedRecovery => {
    try {
      return withProgress('Recovering', (onProgress) =>
        recoverFlight(path, { runtimeDir, boot, onProgress }),
      );
    } catch (error) {
      return { path, result: 'failed', error: describeError(error) };
    }
  });
  const hasFailed = results.some((each) => each.result === 'failed' || each.verification?.ok === false);
  const result = hasFailed ? 'failed' : results.some((each) => each.result === 'lossy') ? 'lossy' : 'clean';

  for (const each of results)
    if (each.result === 'failed') warn(`Could not recover ${each.path}: ${each.error}`);
  if (flags.json) await printJson({ result, flights: results });
  else if (results.length === 0) await print(`No flight in ${dir} needs recovery.`);
  else await print(...results.flatMap((each) => (each.result === 'failed' ? [] : describeRecovery(each))));
  return { clean: Exit.done, lossy: Exit.dataLost, failed: Exit.failed }[result];
}

function mayHaveEndedInReset(path: string): boolean {
  const manifest = attempt(() => manifestOf(path));
  return manifest?.outcome === null && manifest.hostname === hostname() && manifest.boot_id !== bootId();
}

/** For a flight that is recovered before the companion has started again, and has recorded why the board reset. */
async function bootNow({ vitals, inference }: CompanionConfig): Promise<SystemBoot | undefined> {
  if (!vitals.enabled) return undefined;
  const { diagnoseVitals } = await import('@flight-companion/system-vitals');
  const { boot } = await diagnoseVitals({ config: vitals, sysfsRoot: inference.sysfs_root });
  return boot ?? undefined;
}

/** A copy beside its original may be a backup, so it is recovered only when it is named. */
function inNeedOfRecovery(dir: string): string[] {
  const flights = listFlights(dir);
  return flights.flatMap(({ path, state, manifest }) => {
    if (state !== 'interrupted' && state !== 'unreadable') return [];
    const original = flights.find(
      (each) =>
        isRenamed(path) &&
        !isRenamed(each.path) &&
        manifest &&
        each.manifest?.flight_id === manifest.flight_id,
    );
    if (original)
      warn(`${path} is a copy of ${original.path}, and is left as it is. To recover it, name it.`);
    return original ? [] : path;
  });
}

function describeRecovery({ path, result, messages, losses, outcome, verification }: Recovery): string[] {
  if (verification)
    return [`${path} is already sealed, so it was only verified.`, ...describeVerification(verification)];
  const done = outcome === null ? 'is indexed again' : `is sealed as ${outcome}`;
  const headline = `${path} ${done}, with ${messages} messages. ${result === 'lossy' ? 'Some data was lost:' : 'Nothing was lost.'}`;
  return [
    headline,
    ...losses.map(
      ({ detail, records, cause }) =>
        `  ${detail}${records === null || cause === 'ring_overrun' ? '' : ` Records lost: ${records}.`}`,
    ),
  ];
}
