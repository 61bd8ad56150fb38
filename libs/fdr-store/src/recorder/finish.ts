import { setTimeout as sleep } from 'node:timers/promises';
import { errorMessage, type Manifest } from '@flight-companion/contracts';
import { waitUntil } from '@flight-companion/runtime';
import { realDisk } from '../disk.js';
import { isSealed, readManifest } from '../flight/manifest-file.js';
import type { FlightEnding } from '../flight/progress.js';
import type { Handover } from '../recovery/handover.js';
import { isUnmounted } from './mounts.js';
import type { RecorderParts } from './parts.js';
import type { HandoverState } from './protocol.js';
import type { Recorder } from './recorder.js';

const END_RETRY_MS = 2000;
const LINGER_MS = 10 * 60_000;

/** Returns the sealed manifest, or why the flight could not be sealed. */
export async function endAndSeal(
  recorder: Recorder,
  { recoveryQueue, reserve }: RecorderParts,
  ending: FlightEnding,
): Promise<Manifest | string> {
  const enter = (stage: 'draining' | 'sealing') => {
    if (reserve) reserve.stage = stage;
  };
  enter('draining');
  let failures = 0;
  let drains = true;
  // One write that hung for long and then failed still gets its retries.
  for (const giveUpMs = performance.now() + END_RETRY_MS; !recorder.end(ending, drains); await sleep(100)) {
    failures++;
    const isOutOfRetries = failures >= 3 && performance.now() >= giveUpMs;
    if (recorder.folder.isGone || isOutOfRetries)
      return recorder.writeError?.message ?? 'the disk takes no writes';
    // The rest of the reserve is enough for a seal, though not for all that waits in the rings.
    drains = failures < 2 || recorder.writeError?.code !== 'ENOSPC';
    if (!drains) enter('sealing');
  }
  enter('sealing');
  recoveryQueue.cancel((job) => job.type !== 'recover');
  await waitUntil(
    () => recoveryQueue.running?.type !== 'repair' && !recorder.retention.isDeleting,
    LINGER_MS,
  );
  try {
    return recorder.seal(ending);
  } catch (error) {
    return errorMessage(error);
  }
}

/** The caller holds no lock, so that a new companion can start, and recover the flight itself. */
export async function sealWhenTheDiskReturns(
  { flightId, mountPoint, status }: HandoverState,
  handover: Handover,
  ending: FlightEnding,
): Promise<void> {
  const { recoverFlight } = await import('../recovery/recover.js');
  const dir = status.flight_dir;
  for (const giveUpMs = performance.now() + LINGER_MS; performance.now() < giveUpMs;) {
    await sleep(1000);
    try {
      // Without the rings there is nothing that the next start cannot do as well.
      if (isUnmounted(mountPoint, dir) && realDisk.isRealDir(handover.dir)) continue;
      if (!realDisk.isRealDir(dir)) return;
      const manifest = readManifest(realDisk, dir);
      // Recovery would read a sealed flight through to verify it, which is not needed here.
      if (isSealed(manifest) || manifest.flight_id !== flightId) return;
      keepEnding(handover, flightId, ending);
      recoverFlight(dir, { lockWaitMs: 0 });
      return;
    } catch {
      // Still failing, or someone else is recovering it.
    }
  }
}

function keepEnding(handover: Handover, flightId: string, ending: FlightEnding): void {
  try {
    handover.setEnding(flightId, ending);
  } catch {
    // The flight is then sealed as crashed.
  }
}
