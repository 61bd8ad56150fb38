import { spawn, type ChildProcess } from 'node:child_process';
import { setPriority } from 'node:os';
import { fileURLToPath } from 'node:url';
import type { CompanionStatus, LinkView } from '@flight-companion/contracts';
import type { RunContext } from '../run/parts.js';
import type { FleetEvent, FleetOrder } from './fleet-process.js';

const SCRIPT = fileURLToPath(new URL('../../dist/link/fleet-process.js', import.meta.url));
const UPDATE_MS = 1000;
const RESTART_MS = 5000;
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

  const update = (first?: FleetOrder['start']) => {
    if (!child?.connected || (isSending && !first)) return;
    const { recorder, thermal } = statusNow();
    const { flight_number, is_recording, disk_free_bytes } = recorder;
    const status = { flight_number, is_recording, disk_free_bytes, thermal, link_mode: link.current().mode };
    isSending = true;
    child.send(
      { start: first, link: link.current(), status } satisfies FleetOrder,
      () => (isSending = false),
    );
  };
  const launch = () => {
    child = spawn(process.execPath, ['--max-semi-space-size=4', SCRIPT], {
      detached: true,
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    child
      .on('spawn', () => child?.pid !== undefined && trySetPriority(child.pid))
      .on('error', () => undefined);
    child.on('message', (event: FleetEvent) =>
      event === 'failure'
        ? link.reportFailure()
        : logger[LOG_METHOD[event.level]](event.kind, event.msg, event.kv),
    );
    child.on('close', (code, signal) => {
      logger.error(
        'fleet.died',
        `The uplink process died (${signal ?? `exit code ${code ?? 0}`}), and is restarted.`,
      );
      restart = setTimeout(launch, RESTART_MS);
    });
    update(start);
  };
  launch();
  const timer = setInterval(() => update(), UPDATE_MS);
  shutdown.add('The uplink', 100, () => {
    clearInterval(timer);
    clearTimeout(restart);
    // The server's files say where to carry on, so there is nothing to finish.
    child?.removeAllListeners('close').kill('SIGKILL');
  });
}

function trySetPriority(pid: number): void {
  try {
    setPriority(pid, NICENESS);
  } catch {
    // It then runs at the companion's priority.
  }
}
