import { libcFunction } from '@flight-companion/runtime/libc';

const exitAtOnce = libcFunction('void _exit(int)');

/** `process.exit` joins every thread, so one that is stuck in a native call or a write would hold it up for good. */
export function exitProcess(exitCode: number, mayHang: boolean): never {
  if (mayHang) exitAtOnce(exitCode);
  process.exit(exitCode);
}
