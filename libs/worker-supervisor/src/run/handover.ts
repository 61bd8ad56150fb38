import type { Run } from '@flight-companion/contracts';
import { waitUntil } from '@flight-companion/runtime';
import { ProcessFamily, type FamilyId } from '../process/family.js';

/** The earlier supervisor's guardian sends each worker its stop signal, and gives it a second. */
const GUARDIAN_MS = 1500;

/** What another supervisor needs in order to take over one worker. It survives structured cloning. */
export interface WorkerHandover {
  /** The worker's latest run. */
  readonly run: Run;
  /** Says how to find the run's processes. Pass it on as it is. */
  readonly processes: unknown;
}

/** So that no worker runs twice, even if the earlier guardian has died or stands still. */
export async function endLeftovers(handovers: readonly WorkerHandover[]): Promise<void> {
  const end = async (family: ProcessFamily) => {
    if (!(await waitUntil(() => !family.isAlive(), GUARDIAN_MS))) await family.end(0);
    family.release();
  };
  // `LiveRun` has put the family's id there.
  const ids = handovers.flatMap(({ processes }) => (processes as FamilyId | undefined) ?? []);
  await Promise.all(ids.map((id) => end(new ProcessFamily(id))));
}
