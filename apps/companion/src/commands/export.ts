import { CompanionError } from '@flight-companion/contracts';
import { exportCsv, exportJsonLines, findFlight, type ReadOptions } from '@flight-companion/fdr-store';
import { overviewOf } from '@flight-companion/fdr-store/internal';
import { findFlightsDir } from '../config/flights-dir.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { oneLine } from '../terminal/format.js';
import { endWithTheReader, warn, write } from '../terminal/print.js';
import { Progress } from '../terminal/progress.js';
import { FlightReader } from '../verdict/flight-reader.js';
import { armingOf, stretchOfSortie } from '../verdict/sorties.js';
import { moment } from '../web/units.js';
import type { FlightsFlags } from './flights.js';

const MAX_NAMES_SHOWN = 200;

export interface ExportFlags extends FlightsFlags {
  kind?: string[];
  producer?: string[];
  from?: Date | number;
  to?: Date | number;
  sortie?: number;
  csv?: boolean;
  follow?: boolean;
  schemas?: boolean;
}

export async function exportFlight(flight: string, flags: ExportFlags): Promise<ExitCode> {
  const [kind, ...otherKinds] = flags.kind ?? [];
  if (flags.csv && (kind === undefined || otherKinds.length > 0)) {
    throw new CompanionError('invalid_config', 'CSV holds one kind of record. Name exactly one with --kind.');
  }
  const path = findFlight(flight, findFlightsDir(flags));
  const [from, to] =
    flags.sortie === undefined
      ? [flags.from, flags.to]
      : stretchOfSortie((await armingOf(new FlightReader(path)))?.sorties, flags.sortie);
  endWithTheReader();
  const progress = new Progress('Exporting');
  let exitCode: ExitCode = Exit.done;
  const options: ReadOptions = {
    kinds: flags.kind,
    producers: flags.producer,
    from,
    to: to === Infinity ? undefined : to,
    follow: flags.follow,
    schemas: flags.schemas,
    // No progress is shown while the records themselves are printed to the terminal.
    onProgress: process.stdout.isTTY || flags.follow ? undefined : progress.update,
    onLoss: warn,
    onDamage(description) {
      exitCode = Exit.dataLost;
      warn(`${description}. Its records are left out.`);
    },
  };
  let isEmpty = true;
  for await (const lines of flags.csv && kind
    ? exportCsv(path, kind, options)
    : exportJsonLines(path, options)) {
    // A CSV with no record still has its heading.
    isEmpty &&= flags.csv === true && lines.indexOf('\n') === lines.length - 1;
    await write(lines);
  }
  progress.clear();
  if (isEmpty) warn(`No record matches. ${await describeContents(path)}`);
  return exitCode;
}

/** What there is to ask for: the flight's times, kinds and producers. */
async function describeContents(path: string): Promise<string> {
  const reader = new FlightReader(path);
  const kinds = new Set<string>();
  const producers = new Set<string>();
  let firstS = Infinity;
  let lastS = -Infinity;
  let originMs = 0;
  await reader.walk(({ channel, epochNs }, seconds) => {
    if (kinds.size === 0) originMs = Number(epochNs / 1000n) / 1000 - seconds * 1000;
    if (kinds.size <= MAX_NAMES_SHOWN) kinds.add(channel.kind);
    if (producers.size <= MAX_NAMES_SHOWN) producers.add(channel.producerId);
    firstS = Math.min(firstS, seconds);
    lastS = Math.max(lastS, seconds);
  });
  if (kinds.size === 0) return 'The flight has none that can be read.';
  const { offsetS } = overviewOf(path, reader.manifest);
  const dateOf = (seconds: number) => new Date(originMs + (seconds + offsetS) * 1000).toISOString();
  const listed = (names: Set<string>) =>
    oneLine([...names].sort().join(', ')) + (names.size > MAX_NAMES_SHOWN ? ', and more' : '');
  return [
    'The flight has:',
    `  times      ${moment(firstS)} to ${moment(lastS)}, which is ${dateOf(firstS)} to ${dateOf(lastS)}`,
    `  kinds      ${listed(kinds)}`,
    `  producers  ${listed(producers)}`,
  ].join('\n');
}
