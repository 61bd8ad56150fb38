import koffi from 'koffi';

/** `process.exit` joins every thread, so one that is stuck in a native call or a write would hold it up for good. */
export function exitProcess(exitCode: number, mayHang: boolean): never {
  if (mayHang) koffi.load(null).func('void _exit(int)')(exitCode);
  process.exit(exitCode);
}
