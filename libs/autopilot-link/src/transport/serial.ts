// Any of these calls can hang in a driver. The helper's host then ends the whole process, so they need no time limits.
import { spawnSync } from 'node:child_process';
import { accessSync, closeSync, constants, openSync, readSync, statSync, writeSync } from 'node:fs';
import { explainDenial } from '@flight-companion/runtime/denial';
import {
  RETRY_MS,
  type Channel,
  type SerialEndpoint,
  type TransportEvents,
  type TransportFailure,
} from './transport.js';

/** At 3,000,000 baud, 30 kB arrive in this time, and the kernel holds 64 kB or more. */
const POLL_MS = 100;
const READ_BYTES = 4096;
const MAX_READS_A_POLL = 64;
/** PX4 may start MAVLink on its USB port only once it hears some there (SYS_USB_AUTO = 1). */
const GREET_AFTER_MS = 3000;
const { O_RDONLY, O_RDWR, O_NOCTTY, O_NONBLOCK, R_OK, W_OK } = constants;

const codeOf = (error: unknown) => (error as NodeJS.ErrnoException).code;

/** The line is set before it is opened: a port echoes what it receives until it is told not to. */
function openPort({ path, baud, hasFlowControl }: SerialEndpoint, isReadOnly: boolean): number {
  accessSync(path, isReadOnly ? R_OK : R_OK | W_OK);
  if (!statSync(path).isCharacterDevice()) throw new Error('it is no serial port');
  const line = [
    'raw',
    '-echo',
    '-echonl',
    '-iexten',
    'cs8',
    '-parenb',
    '-cstopb',
    'clocal',
    'cread',
    '-hupcl',
  ];
  const words = ['-F', path, String(baud), ...line, hasFlowControl ? 'crtscts' : '-crtscts'];
  const { status, stderr, error } = spawnSync('stty', words, {
    encoding: 'utf8',
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  if (status !== 0) throw new Error(error?.message ?? stderr.trim());
  return openSync(path, (isReadOnly ? O_RDONLY : O_RDWR) | O_NOCTTY | O_NONBLOCK);
}

function failureOf(error: unknown, path: string): TransportFailure {
  const detail = (error as Error).message;
  if (codeOf(error) === 'ENOENT') return { code: 'port_missing', detail };
  if (codeOf(error) !== 'EACCES' && codeOf(error) !== 'EPERM') return { code: 'port_unusable', detail };
  return { code: 'port_denied', detail, fix: explainDenial(path, 'read') ?? explainDenial(path, 'write') };
}

export function openSerial(endpoint: SerialEndpoint, isReadOnly: boolean, events: TransportEvents): void {
  const retry = () => setTimeout(openSerial, RETRY_MS, endpoint, isReadOnly, events);
  let fd: number | undefined;
  try {
    fd = openPort(endpoint, isReadOnly);
  } catch (error) {
    events.onFailure(failureOf(error, endpoint.path));
    return void retry();
  }
  const buffer = new Uint8Array(READ_BYTES);
  const channel: Channel = {
    write(bytes) {
      try {
        return fd !== undefined && writeSync(fd, bytes) === bytes.length;
      } catch {
        // Its buffer is full, or it is gone, which the next read finds.
        return false;
      }
    },
  };
  const timer = setInterval(() => {
    for (let reads = 0; fd !== undefined && reads < MAX_READS_A_POLL; reads++) {
      const count = read(fd, buffer);
      if (count === 'gone') {
        clearInterval(timer);
        events.onClose(channel, true);
        closeSync(fd);
        fd = undefined;
        return void retry();
      }
      if (count > 0) events.onData(channel, buffer.subarray(0, count));
      // Asking an empty port costs an exception, and the kernel hands over a little under 4 kB at a time.
      if (count < READ_BYTES / 2) return;
    }
  }, POLL_MS);
  events.onOpen({ channel, afterSilenceMs: GREET_AFTER_MS });
}

function read(fd: number, buffer: Uint8Array): number | 'gone' {
  try {
    return readSync(fd, buffer) || 'gone';
  } catch (error) {
    return codeOf(error) === 'EAGAIN' || codeOf(error) === 'EINTR' ? 0 : 'gone';
  }
}
