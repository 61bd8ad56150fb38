// The one binding of the C library. An entry of its own, because it needs koffi.
import { getSystemErrorName } from 'node:util';
import { CompanionError } from '@flight-companion/contracts';
import koffi from 'koffi';

/** Nearly all of libc returns an integer. The caller of one that returns a pointer takes its result as unknown. */
type LibcFunction = (...args: unknown[]) => number;

let library: ReturnType<typeof koffi.load> | undefined;

function loadLibc(): ReturnType<typeof koffi.load> {
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch)) {
    const found = `${process.platform} on ${process.arch}`;
    throw new CompanionError(
      'unsupported_platform',
      `Flight Companion needs Linux on x64 or arm64; this is ${found}.`,
    );
  }
  return koffi.load(null);
}

/** The function with that C prototype. It is bound at its first call, so that importing a package works on any platform. */
export function libcFunction(prototype: string): LibcFunction {
  let bound: LibcFunction | undefined;
  return (...args) => {
    library ??= loadLibc();
    // koffi checks the arguments against the prototype.
    bound ??= library.func(prototype) as LibcFunction;
    return bound(...args);
  };
}

/** The name of an `errno`, such as `EAGAIN`. By default, that of this thread's last call. */
export const errnoName = (errno = koffi.errno()): string => getSystemErrorName(-errno);
