import { builtinKinds } from '@flight-companion/contracts';
import { SystemVitals } from '@flight-companion/system-vitals';
import { openOwnRing } from '../rings/own-ring.js';
import type { Part, PartContext } from './context.js';
import { incidentOfEvent } from './kernel-incidents.js';
import { startSimulation } from './simulation.js';
import { startThermal } from './thermal.js';

const RING_BYTES = 256 * 1024;

export interface VitalsPart extends Part {
  readonly vitals: SystemVitals;
  /** The companion itself is always measured. */
  readonly watchWorkers: (runs: readonly { worker: string; pid: number | null }[]) => void;
}

export function startVitals({
  config,
  logger,
  recorder,
  kernelLogFd,
  use,
}: PartContext): VitalsPart | undefined {
  if (!config.vitals.enabled) return undefined;
  // A ring of its own, so that a flood from the kernel cannot overwrite the companion's warnings.
  const fdr = openOwnRing({
    producerId: 'companion.vitals',
    runtimeDir: recorder.runtimeDir,
    capacityBytes: RING_BYTES,
  });
  const board = use(startSimulation)?.sysfsRoot;
  // The load and the memory are this machine's. Its kernel's faults do not belong in a simulated flight.
  const isLogLeftOut = board !== undefined && config.vitals.kernel_log === '/dev/kmsg';
  let workerPids = new Set<number>();
  const vitals = new SystemVitals({
    config: { ...config.vitals, ...(isLogLeftOut && { kernel_log: '/dev/null' }) },
    kernelLogFd: isLogLeftOut ? undefined : kernelLogFd,
    sysfsRoot: board ?? config.inference.sysfs_root,
    systemRoot: board,
    diskPath: config.fdr.flights_dir,
    fdr,
    logger: logger.child('system_vitals'),
    onEvent(event) {
      const incident = incidentOfEvent(event, workerPids);
      if (incident) fdr.publish(builtinKinds.IncidentRecord, incident);
    },
  });
  const watchWorkers: VitalsPart['watchWorkers'] = (runs) => {
    const workers = runs.flatMap(({ worker, pid }) => (pid === null ? [] : { name: worker, pid }));
    workerPids = new Set(workers.map(({ pid }) => pid));
    vitals.watch([{ name: 'companion', pid: process.pid }, ...workers]);
  };
  watchWorkers([]);
  // Nothing waits for it. What the kernel logs from now on is recorded, however late the helper starts.
  void vitals.start();
  const { started, publisher } = use(startThermal);
  started?.then(
    () => vitals.alignTo(publisher.read().measured_at_ns),
    () => undefined,
  );
  return {
    vitals,
    watchWorkers,
    status: () => ({ vitals: vitals.status() }),
    stop: () => vitals.stop().finally(() => fdr.close()),
  };
}
