import { accessSync, constants, existsSync, realpathSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { CompanionError, errorMessage, type FlightSummary } from '@flight-companion/contracts';
import { findFlight, listFlights } from '@flight-companion/fdr-store';
import { findFlightsDir } from '../config/flights-dir.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { analyseFlight } from '../report/analyse.js';
import { describeFault } from '../report-page/timeline.js';
import { noticesOf, renderReport } from '../report-page/render.js';
import { sortiesInWords } from '../terminal/format.js';
import { print, printJson } from '../terminal/print.js';
import { Progress } from '../terminal/progress.js';
import { FINDINGS_IN_VERDICT, listedVerdict } from '../verdict/verdict.js';
import { moment } from '../web/units.js';
import type { FlightsFlags } from './flights.js';

const SHOWN_LINES = 5;
const SHOWN_LENGTH = 200;
/** A report has the aircraft's track, so other users get nothing, as with the flight. */
const PRIVATE_FILE = 0o660;

export interface ReportFlags extends FlightsFlags {
  out?: string;
  sortie?: number;
}

export async function report(flight: string, flags: ReportFlags): Promise<ExitCode> {
  const path = findFlight(flight, findFlightsDir(flags));
  const name = `${basename(path, '.mcap')}${flags.sortie === undefined ? '' : `-sortie-${flags.sortie}`}`;
  const out = flags.out ?? (flags.json ? undefined : `${name}.html`);
  if (out !== undefined) checkDestination(resolve(out));
  const progress = new Progress('Reading');
  const analysis = await analyseFlight(path, progress.update, flags.sortie);
  if (flight === 'latest') analysis.summary.previous_flight = await badFlightBefore(path);
  progress.clear();
  if (out !== undefined) writeFileSync(out, await renderReport(analysis), { mode: PRIVATE_FILE });
  await (flags.json
    ? printJson(analysis.summary)
    : print(
        analysis.verdict.text,
        ...analysis.verdict.findings.slice(FINDINGS_IN_VERDICT).map((text) => `  ${text}`),
        ...(analysis.summary.sorties.length > 0
          ? [`It was ${sortiesInWords(analysis.summary.sorties)}.`]
          : []),
        ...lastFaultsOf(analysis.summary),
        ...noticesOf(analysis).map(({ text }) => text),
        `The report is in ${resolve(out ?? '')}`,
      ));
  return Exit.done;
}

/** After a crash and a reboot, `latest` is the new flight, and the one that is wanted is the one before. */
async function badFlightBefore(path: string): Promise<FlightSummary['previous_flight']> {
  const flights = listFlights(dirname(path));
  const own = flights.find((each) => each.path === path)?.number ?? 0;
  const before = flights.findLast(({ number }) => number < own);
  if (!before || before.manifest?.outcome === 'completed') return null;
  const { tone, text } = await listedVerdict(before);
  return tone === 'ok' || tone === 'warn' ? null : { flight_number: before.number, verdict: text };
}

/** The last fault of each worker, module and processor. */
function lastFaultsOf({ faults }: FlightSummary): string[] {
  return [...new Map(faults.map((fault) => [fault.name, fault])).values()].flatMap((fault) => [
    `At ${moment(fault.at_s)}, ${fault.name}: ${describeFault(fault)}`,
    ...fault.last_lines.slice(-SHOWN_LINES).map(({ text }) => `  | ${text.slice(0, SHOWN_LENGTH)}`),
  ]);
}

/** Before the work, which can take a minute. */
function checkDestination(out: string): void {
  const refuse = (reason: string) =>
    new CompanionError(
      'invalid_config',
      `The report cannot go to ${out}: ${reason}. Name another file with --out.`,
    );
  let real: string;
  try {
    accessSync(existsSync(out) ? out : dirname(out), constants.W_OK);
    real = existsSync(out) ? realpathSync(out) : join(realpathSync(dirname(out)), basename(out));
  } catch (error) {
    throw refuse(errorMessage(error));
  }
  if (real.endsWith('.mcap')) throw refuse('that is the name of a recording');
  if (
    ['manifest.sha256', 'segment-000000.mcap'].some(
      (name) => existsSync(join(dirname(real), name)) && existsSync(join(dirname(real), 'manifest.json')),
    )
  )
    throw refuse("a file in a flight's folder would break its seal");
}
