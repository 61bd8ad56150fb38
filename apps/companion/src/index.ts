import { CommanderError } from 'commander';
import { buildProgram } from './commands/program.js';
import { Exit, USAGE_CODES, type ExitCode } from './exit-code.js';
import { asJournalError, isJournal } from './service/journal.js';
import { printable } from './terminal/format.js';
import { writeOnce } from './terminal/write-once.js';

/** Runs the command line, and sets the process's exit code. */
export async function main(argv: readonly string[]): Promise<void> {
  try {
    await buildProgram((code) => {
      process.exitCode = code;
    }).parseAsync(argv);
  } catch (error) {
    process.exitCode = await explain(error);
  }
}

async function explain(error: unknown): Promise<ExitCode> {
  // Commander has already printed the help, or what was wrong.
  if (error instanceof CommanderError) return error.exitCode === 0 ? Exit.done : Exit.badUsage;
  const code = error instanceof Error && 'code' in error ? String(error.code) : undefined;
  // An error with no code is a bug, and its stack is what a report needs.
  const stack = error instanceof Error && code === undefined ? error.stack : undefined;
  const text = stack ?? (await import('./terminal/describe-error.js')).describeError(error);
  const line = `companion: ${printable(text)}\n`;
  writeOnce(process.stderr, isJournal(2) ? asJournalError(line) : line);
  return USAGE_CODES.includes(code ?? '') ? Exit.badUsage : Exit.failed;
}
