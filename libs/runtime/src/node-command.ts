import { fileURLToPath } from 'node:url';

/** Runs a script of ours. A small young generation saves up to 30 MB under load. */
export function nodeCommand(script: URL, semiSpaceMb: number, ...args: readonly string[]): string[] {
  return [
    process.execPath,
    '--expose-gc',
    `--max-semi-space-size=${semiSpaceMb}`,
    fileURLToPath(script),
    ...args,
  ];
}

/** For a script that does little. It gains nothing from V8's background threads, which take memory. */
export function leanNodeCommand(script: URL, ...args: readonly string[]): string[] {
  return nodeCommand(script, 1, ...args).toSpliced(1, 0, '--single-threaded', '--v8-pool-size=1');
}
