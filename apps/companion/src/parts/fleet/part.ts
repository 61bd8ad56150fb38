import { setPriority } from 'node:os';
import type { UploadStatus } from '@flight-companion/contracts';
import { forwardLog, HelperProcess, nodeCommand } from '@flight-companion/runtime';
import type { Part, PartContext } from '../context.js';
import { startLink } from '../link/part.js';
import type { FleetEvent, FleetOrder } from './fleet-process.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/parts/fleet/fleet-process.js'));
const UPDATE_MS = 1000;
/** Hashing and TLS take what CPU the flight leaves. */
const NICENESS = 10;

/** Runs the uplink process, if there is a `[fleet]` section, and restarts it when it dies. */
export function startFleet({ config, logger: parent, statusNow, use }: PartContext): Part | undefined {
  if (!config.fleet) return undefined;
  const link = use(startLink).view;
  const start = { config: config.fleet, flightsDir: config.fdr.flights_dir };
  const logger = parent.child('fleet_uplink');
  let isSending = false;
  let fleet: UploadStatus = { state: 'connecting', problem: null, is_id_shared: false, pending_flights: 0 };

  const update = (extra?: Pick<FleetOrder, 'start' | 'isLast'>) => {
    if (isSending && !extra) return;
    const { recorder, thermal } = statusNow();
    const { flight_number, disk_free_bytes } = recorder;
    const is_recording = recorder.is_recording && extra?.isLast !== true;
    const status = { flight_number, is_recording, disk_free_bytes, thermal, link_mode: link.current().mode };
    isSending = helper.send({ ...extra, link: link.current(), status }, () => {
      isSending = false;
    });
  };
  const begin = () => {
    lowerPriority(helper.pid);
    update({ start });
  };
  const helper: HelperProcess<FleetOrder, FleetEvent> = new HelperProcess({
    command: nodeCommand(SCRIPT, 4),
    // The one helper that uses TLS.
    env: { NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS },
    restart: { firstMs: 5000 },
    onMessage(event) {
      if (event === 'failure') link.reportFailure();
      else if ('upload' in event) fleet = event.upload;
      else forwardLog(logger, event);
    },
    onFault({ message }) {
      fleet = { ...fleet, state: 'failing', problem: 'The uplink process died, and is restarted.' };
      logger.error('fleet.died', `The uplink process died (${message}), and is restarted.`);
    },
    onRestart: begin,
  });
  begin();
  const timer = setInterval(() => update(), UPDATE_MS);
  return {
    status: () => ({ fleet }),
    stop(graceMs) {
      clearInterval(timer);
      update({ isLast: true });
      return helper.stop(graceMs);
    },
  };
}

function lowerPriority(pid: number | undefined): void {
  try {
    if (pid !== undefined) setPriority(pid, NICENESS);
  } catch {
    // It then runs at the companion's priority.
  }
}
