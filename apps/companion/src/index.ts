import { CommanderError } from 'commander';
import { buildProgram } from './commands/program.js';
import { Exit, type ExitCode } from './exit-code.js';
import { printable } from './terminal/format.js';

const USAGE_CODES = ['invalid_config', 'input_unreadable'];

/** Runs the command line, and sets the process's exit code. */
export async function main(argv: readonly string[]): Promise<void> {
  try {
    await buildProgram((code) => (process.exitCode = code)).parseAsync(argv);
  } catch (error) {
    process.exitCode = explain(error);
  }
}

function explain(error: unknown): ExitCode {
  // Commander has already printed the help, or what was wrong.
  if (error instanceof CommanderError) return error.exitCode === 0 ? Exit.done : Exit.badUsage;
  const code = error instanceof Error && 'code' in error ? String(error.code) : undefined;
  // An error with no code is a bug, and its stack is what a report needs.
  const text = error instanceof Error ? (code === undefined ? error.stack : error.message) : String(error);
  process.stderr.write(`companion: ${printable(text ?? '')}\n`);
  return USAGE_CODES.includes(code ?? '') ? Exit.badUsage : Exit.failed;
}
