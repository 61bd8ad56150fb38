import { CompanionError, errorCode } from '@flight-companion/contracts';
import { CommanderError } from 'commander';
import { Exit } from './exit-code.js';
import { tidyOnSignals } from './leftovers.js';
import { buildProgram } from './program.js';

export async function main(argv: readonly string[]): Promise<void> {
  tidyOnSignals();
  // A reader that has gone, such as `head`, changes neither the run nor its exit code.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error) => {
      if (errorCode(error) !== 'EPIPE') throw error;
    });
  }
  try {
    await buildProgram().parseAsync(argv);
  } catch (error) {
    if (error instanceof CompanionError) process.stderr.write(`companion-bench: ${error.message}\n`);
    else if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? Exit.done : Exit.badUsage;
  }
}
