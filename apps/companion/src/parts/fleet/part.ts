import { setPriority } from 'node:os';
import type { UploadStatus } from '@flight-companion/contracts';
import { forwardLog, nodeCommand, ProcessHost, superviseHelper, type Watch } from '@flight-companion/runtime';
import type { Part, PartContext } from '../context.js';
import { startLink } from '../link/part.js';
import type { FleetEvent, FleetOrder } from './fleet-process.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/parts/fleet/fleet-process.js'));
const UPDATE_MS = 1000;
/** Hashing and TLS take what CPU the flight leaves. */
const NICENESS = 10;

type Uplink = ProcessHost<FleetOrder, FleetEvent>;

/** Runs the uplink process, if there is a `[fleet]` section, and restarts it when it dies. */
export function startFleet({ config, logger: parent, statusNow, use }: PartContext): Part | undefined {
  if (!config.fleet) return undefined;
  const link = use(startLink).view;
  const start = { config: config.fleet, flightsDir: config.fdr.flights_dir };
  const logger = parent.child('fleet_uplink');
  let isSending = false;
  let fleet: UploadStatus = { state: 'connecting', problem: null, is_id_shared: false, pending_flights: 0 };

  const update = (helper: Uplink | undefined, extra?: Pick<FleetOrder, 'start' | 'isLast'>) => {
    if (!helper || (isSending && !extra)) return;
    const { recorder, thermal } = statusNow();
    const { flight_number, disk_free_bytes } = recorder;
    const is_recording = recorder.is_recording && extra?.isLast !== true;
    const status = { flight_number, is_recording, disk_free_bytes, thermal, link_mode: link.current().mode };
    isSending = helper.send({ ...extra, link: link.current(), status }, () => {
      isSending = false;
    });
  };
  const launch = (watch: Watch) => {
    const helper: Uplink = new ProcessHost({
      command: nodeCommand(SCRIPT, 4),
      env: { NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS },
      watch,
      onMessage(event) {
        watch.heard();
        if (event === 'failure') link.reportFailure();
        else if ('upload' in event) fleet = event.upload;
        else forwardLog(logger, event);
      },
    });
    lowerPriority(helper.pid);
    update(helper, { start });
    return helper;
  };
  const supervisor = superviseHelper('uplink', {
    launch,
    onFault({ message }) {
      fleet = { ...fleet, state: 'failing', problem: 'The uplink process died, and is restarted.' };
      logger.error('fleet.died', `The uplink process died (${message}), and is restarted.`);
    },
  });
  const timer = setInterval(() => update(supervisor.current), UPDATE_MS);
  return {
    status: () => ({ fleet }),
    stop(graceMs) {
      const helper = supervisor.close();
      clearInterval(timer);
      update(helper, { isLast: true });
      return helper?.stop(graceMs);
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
