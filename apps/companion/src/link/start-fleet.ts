import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setPriority } from 'node:os';
import { fileURLToPath } from 'node:url';
import { errorMessage, type CompanionStatus, type LinkView } from '@flight-companion/contracts';
import type { RunContext } from '../run/parts.js';
import type { FleetEvent, FleetOrder } from './fleet-process.js';

const SCRIPT = fileURLToPath(new URL('../../dist/link/fleet-process.js', import.meta.url));
const UPDATE_MS = 1000;
const RESTART_MS = 5000;
const LAST_STATUS_MS = 400;
/** Hashing and TLS take what CPU the flight leaves. */
const NICENESS = 10;
const LOG_METHOD = { DEBUG: 'debug', INFO: 'info', WARN: 'warn', ERROR: 'error' } as const;

/** Runs the uplink process, if there is a `[fleet]` section, and restarts it when it dies. */
export function startFleet(
  { config, logger: parent, shutdown }: RunContext,
  link: LinkView,
  statusNow: () => CompanionStatus,
): void {
  if (!config.fleet) return;
  const start = { config: config.fleet, flightsDir: config.fdr.flights_dir };
  const logger = parent.child('fleet_uplink');
  let child: ChildProcess | undefined;
  let restart: NodeJS.Timeout | undefined;
  let isSending = false;

  const update = (extra?: Pick<FleetOrder, 'start' | 'isLast'>) => {
    if (!child?.connected || (isSending && !extra)) return;
    const { recorder, thermal } = statusNow();
    const { flight_number, disk_free_bytes } = recorder;
    const is_recording = recorder.is_recording && extra?.isLast !== true;
    const status = { flight_number, is_recording, disk_free_bytes, thermal, link_mode: link.current().mode };
    isSending = true;
    child.send({ ...extra, link: link.current(), status } satisfies FleetOrder, () => (isSending = false));
  };
  const restartLater = (how: string) => {
    logger.error('fleet.died', `The uplink process died (${how}), and is restarted.`);
    restart = setTimeout(launch, RESTART_MS);
  };
  const launch = () => {
    try {
      child = spawn(process.execPath, ['--max-semi-space-size=4', SCRIPT], {
        detached: true,
        stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      });
    } catch (error) {
      // With no memory to spare, it throws.
      return restartLater(errorMessage(error));
    }
    child
      .on('spawn', () => child?.pid !== undefined && trySetPriority(child.pid))
      .on('error', () => undefined);
    child.on('message', (event: FleetEvent) =>
      event === 'failure'
        ? link.reportFailure()
        : logger[LOG_METHOD[event.level]](event.kind, event.msg, event.kv),
    );
    child.on('close', (code, signal) => restartLater(signal ?? `exit code ${code ?? 0}`));
    update({ start });
  };
  launch();
  const timer = setInterval(() => update(), UPDATE_MS);
  shutdown.add('The uplink', LAST_STATUS_MS + 200, async () => {
    clearInterval(timer);
    clearTimeout(restart);
    const last = child?.removeAllListeners('close');
    update({ isLast: true });
    if (last?.connected)
      await once(last, 'exit', { signal: AbortSignal.timeout(LAST_STATUS_MS) }).catch(() => undefined);
    last?.kill('SIGKILL');
  });
}

function trySetPriority(pid: number): void {
  try {
    setPriority(pid, NICENESS);
  } catch {
    // It then runs at the companion's priority.
  }
}
