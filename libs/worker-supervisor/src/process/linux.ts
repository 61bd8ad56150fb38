import { constants, openSync } from 'node:fs';
import { errnoName, libcFunction } from '@flight-companion/runtime/libc';

const O_CLOEXEC = 0o2000000;
const RLIMIT_LOCKS = 10;
const RLIM_INFINITY = 2n ** 64n - 1n;
const TCSANOW = 0;
const F_SETFL = 4;
const TIOCSWINSZ = 0x5414;
/** A size of 0 would make some programs divide by zero. */
const ROWS_AND_COLUMNS = Uint16Array.of(24, 80, 0, 0);
/** More than `struct termios` or a terminal's name takes. */
const BUFFER_BYTES = 256;

const pipe2 = libcFunction('int pipe2(void *, int)');
const open = libcFunction('int open(const char *, int)');
const fcntl = libcFunction('int fcntl(int, int, int)');
const ioctl = libcFunction('int ioctl(int, unsigned long, void *)');
const unlockpt = libcFunction('int unlockpt(int)');
const ptsname = libcFunction('int ptsname_r(int, void *, size_t)');
const tcgetattr = libcFunction('int tcgetattr(int, void *)');
const tcsetattr = libcFunction('int tcsetattr(int, int, void *)');
const cfmakeraw = libcFunction('void cfmakeraw(void *)');
const prlimit = libcFunction('int prlimit(int, int, void *, void *)');
const closeFd = libcFunction('int close(int)');

/**
 * The reader does not block. Neither end is inherited by other programs. Node has opened the writer, and so closes it
 * if this thread dies.
 */
export interface Ends {
  readonly readerFd: number;
  readonly writerFd: number;
}

function checked(what: string, result: number): number {
  if (result < 0) throw new Error(`there is no ${what} for its output (${errnoName()})`);
  return result;
}

/** Node's own "pipes" are sockets, which a program cannot open as /dev/stdout. */
export function makePipe(): Ends {
  const ends = new Int32Array(2);
  checked('pipe', pipe2(ends, O_CLOEXEC));
  const [readerFd = -1, rawWriterFd = -1] = ends;
  fcntl(readerFd, F_SETFL, constants.O_NONBLOCK);
  try {
    return { readerFd, writerFd: openSync(`/proc/self/fd/${rawWriterFd}`, constants.O_WRONLY) };
  } catch (error) {
    closeFd(readerFd);
    throw error;
  } finally {
    closeFd(rawWriterFd);
  }
}

/** A pseudo-terminal in raw mode, which passes every byte unchanged. */
export function makeTerminal(): Ends {
  const flags = constants.O_RDWR | constants.O_NOCTTY | O_CLOEXEC;
  const readerFd = checked('terminal', open('/dev/ptmx', flags | constants.O_NONBLOCK));
  const name = Buffer.alloc(BUFFER_BYTES);
  const settings = Buffer.alloc(BUFFER_BYTES);
  try {
    unlockpt(readerFd);
    ptsname(readerFd, name, name.length);
    const writerFd = openSync(name.toString('latin1', 0, name.indexOf(0)), flags);
    tcgetattr(writerFd, settings);
    cfmakeraw(settings);
    tcsetattr(writerFd, TCSANOW, settings);
    ioctl(writerFd, TIOCSWINSZ, ROWS_AND_COLUMNS);
    return { readerFd, writerFd };
  } catch (error) {
    closeFd(readerFd);
    throw error;
  }
}

/** It fails, harmlessly, for a process that has ended or changed its user. */
export function setFileLockLimit(pid: number, limit: number): void {
  prlimit(pid, RLIMIT_LOCKS, BigUint64Array.of(BigInt(limit), RLIM_INFINITY), null);
}
