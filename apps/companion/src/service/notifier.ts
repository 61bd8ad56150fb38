// systemd's sd_notify protocol. Node has no Unix datagram sockets, so it goes through libc.
import { errnoName, libcFunction } from '@flight-companion/runtime/libc';

const AF_UNIX = 1;
/** SOCK_DGRAM, SOCK_NONBLOCK and SOCK_CLOEXEC. */
const SOCKET_TYPE = 2 | 0o4000 | 0o2000000;
const LONGEST_PERIOD_MS = 2000;
const RETRY_MS = 50;
/** The least time that a start or a stop has left after each message. */
const EXTENSION_US = 30_000_000;
const VARIABLES = ['NOTIFY_SOCKET', 'WATCHDOG_USEC', 'WATCHDOG_PID'];

const socket = libcFunction('int socket(int, int, int)');
const sendTo = libcFunction('long sendto(int, void *, size_t, int, void *, unsigned int)');

type Phase = 'starting' | 'ready' | 'stopping';

/**
 * Tells systemd, for as long as the event loop turns, that the companion is alive and in which phase. That feeds
 * the watchdog, and extends the unit's timeouts through a start or a stop, whose steps have limits of their own.
 * Each message has the whole state, so one that is lost costs nothing. Without systemd it does nothing.
 */
export class ServiceNotifier {
  readonly #send: ((message: string) => boolean) | undefined;
  readonly #periodMs: number;
  #phase: Phase = 'starting';
  #describe = () => 'Starting.';
  #timer: NodeJS.Timeout | undefined;

  /** Takes systemd's variables out of the environment, or a worker could notify systemd as if it were the companion. */
  constructor() {
    const { NOTIFY_SOCKET: address, WATCHDOG_USEC: watchdogUs } = process.env;
    for (const name of VARIABLES) Reflect.deleteProperty(process.env, name);
    this.#send = address ? connect(address) : undefined;
    this.#periodMs = Math.min(LONGEST_PERIOD_MS, Number(watchdogUs) / 4000 || Infinity);
    this.#beat();
  }

  /** `describe` gives the one line that "systemctl status" shows. */
  ready(describe: () => string): void {
    if (this.#phase === 'starting') this.#enter('ready', describe);
  }

  stopping(): void {
    this.#enter('stopping', () => 'Stopping.');
  }

  #enter(phase: Phase, describe: () => string): void {
    this.#phase = phase;
    this.#describe = describe;
    this.#beat();
  }

  #beat(): void {
    if (!this.#send) return;
    const extension = `EXTEND_TIMEOUT_USEC=${EXTENSION_US}`;
    const state = { starting: [extension], ready: ['READY=1'], stopping: ['STOPPING=1', extension] };
    const isSent = this.#send([...state[this.#phase], 'WATCHDOG=1', `STATUS=${this.#describe()}`].join('\n'));
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#beat(), isSent ? this.#periodMs : RETRY_MS).unref();
  }
}

/** The function never waits. It returns false if systemd's queue is full, which is worth another try soon. */
function connect(address: string): (message: string) => boolean {
  const fd = socket(AF_UNIX, SOCKET_TYPE, 0);
  // A leading @ stands for the zero byte of an abstract name.
  const target = Buffer.from(`\0\0${address.replace(/^@/, '\0')}`);
  target.writeUInt16LE(AF_UNIX);
  return (message) => {
    const bytes = Buffer.from(message);
    const sent = sendTo(fd, bytes, bytes.length, 0, target, target.length);
    return sent >= 0 || errnoName() !== 'EAGAIN';
  };
}
