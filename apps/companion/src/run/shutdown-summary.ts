import { relative } from 'node:path';
import type { Logger } from '@flight-companion/contracts';
import type { RecorderEnd, RecorderProcess } from '@flight-companion/fdr-store/recorder';
import type { Ending } from '../parts/ending.js';
import { shellWord } from '../terminal/format.js';

/** Logs how the flight ended, and returns what a person should be told. */
export function summariseShutdown(
  flight: RecorderEnd,
  { status, losses }: RecorderProcess,
  { outcome, reason }: Ending,
  logger: Logger,
): string {
  const kv = { flight_dir: flight.dir, outcome, exit_reason: reason, sealed: flight.sealed };
  const command = process.env.npm_lifecycle_event ? 'npx companion' : 'companion';
  const shortPath = relative('.', flight.dir);
  const path = shellWord(shortPath.startsWith('..') ? flight.dir : shortPath);
  if (!flight.sealed && status.flight_number === 0) {
    logger.error('companion.stopped', `Nothing was recorded: ${flight.reason}.`, kv);
    return '\nThere is no flight. What the rings still hold goes into the next one.\n';
  }
  if (!flight.sealed) {
    logger.error('companion.stopped', `The flight is not sealed yet: ${flight.reason}.`, kv);
    return `\nThe recorder seals ${flight.dir} when its disk allows. If it has gone too, run:\n  ${command} flights recover ${path}\n`;
  }
  const lost = losses.map(({ detail }) => detail).join(' ');
  if (lost)
    logger.error('companion.stopped', `The flight is sealed as ${outcome}, and has lost data. ${lost}`, kv);
  else logger.info('companion.stopped', `The flight is sealed as ${outcome}.`, kv);
  const next = [
    `report ${path} --out report.html`,
    `verify ${path}`,
    `export ${path} --kind c7.thermal_transition`,
  ].map((words) => `  ${command} flights ${words}\n`);
  return `\nThe sealed flight is in ${flight.dir}\nNext, see it, check it and read it:\n${next.join('')}`;
}
