import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorMessage, systemClock } from '@flight-companion/contracts';
import { realDisk } from '../disk.js';
import { isSealed, readManifest } from '../flight/manifest-file.js';
import type { FlightEnding } from '../flight/progress.js';
import { openFlight, type OpenFlight } from './open-flight.js';
import type { RecorderEvent, RecorderSettings, Report } from './protocol.js';
import { Recorder } from './recorder.js';
import { RecoveryQueue, type Job, type JobResult } from './recovery-queue.js';

const STATUS_PERIOD_MS = 1000;
const END_RETRY_MS = 2000;
const FINISH_RECOVERY_MS = 5000;
const LINGER_MS = 10 * 60_000;
const COMPANION_LOST: FlightEnding = { outcome: 'crashed', exit_reason: 'companion_lost' };

/** The recorder's channel to the companion. */
export interface Parent {
  send(event: RecorderEvent): void;
  /** The companion has asked for the end, or has gone. */
  isStopping(): boolean;
  ending(): FlightEnding | undefined;
}

/** The whole run of a recorder process. Throws only when the flight cannot be opened. */
export async function runSession(settings: RecorderSettings, parent: Parent): Promise<void> {
  const report: Report = (level, kind, msg, kv = {}) => parent.send({ type: 'log', level, kind, msg, kv });
  const flight = openFlight(realDisk, settings, systemClock, report);
  if ('sealed' in flight) {
    const { dir, manifest } = flight.sealed;
    parent.send({
      type: 'sealed',
      dir,
      outcome: manifest.outcome ?? 'crashed',
      producers: manifest.producers,
    });
    return;
  }
  const recoveryQueue = new RecoveryQueue((job, result) => onJobDone(recorder, job, result, report));
  const recorder = new Recorder({
    disk: realDisk,
    clock: systemClock,
    settings,
    flight,
    recoveryQueue,
    report,
  });
  const runtimeDir = settings.config.runtime_dir;
  for (const dir of flight.interrupted.toReversed()) recoveryQueue.add({ type: 'recover', dir, runtimeDir });

  await pollUntilStopped(recorder, parent);

  const ending = parent.ending() ?? flight.handover.ending(settings.flightId) ?? COMPANION_LOST;
  const failure = await endAndSeal(recorder, recoveryQueue, ending, flight, parent);
  recorder.close();
  if (failure === undefined) {
    await waitUntil(() => !recoveryQueue.running, FINISH_RECOVERY_MS);
    return;
  }
  parent.send({ type: 'unsealed', message: failure });
  await sealWhenTheDiskReturns(flight, ending);
}

/** With plain timers: a promise for each poll would double what an idle one costs. */
function pollUntilStopped(recorder: Recorder, parent: Parent): Promise<void> {
  let nextStatusMs = 0;
  return new Promise((done) => {
    const poll = () => {
      const delayMs = recorder.poll();
      if (performance.now() >= nextStatusMs) {
        nextStatusMs = performance.now() + STATUS_PERIOD_MS;
        parent.send({ type: 'status', status: recorder.status() });
      }
      if (parent.isStopping()) done();
      else if (delayMs === 0) setImmediate(poll);
      else setTimeout(poll, delayMs);
    };
    poll();
  });
}

/** Returns why the flight could not be sealed, if it could not. */
async function endAndSeal(
  recorder: Recorder,
  recoveryQueue: RecoveryQueue,
  ending: FlightEnding,
  flight: OpenFlight,
  parent: Parent,
) {
  let failures = 0;
  // One write that hung for long and then failed still gets its retries.
  for (const giveUpMs = performance.now() + END_RETRY_MS; !recorder.end(ending); await sleep(100)) {
    if (++failures >= 3 && performance.now() >= giveUpMs)
      return recorder.writeError ?? 'the disk takes no writes';
  }
  recoveryQueue.cancel((job) => job.type === 'repair');
  await waitUntil(() => recoveryQueue.running?.type !== 'repair', LINGER_MS);
  try {
    const { producers } = recorder.seal(ending);
    parent.send({ type: 'sealed', dir: flight.dir, outcome: ending.outcome, producers });
    return undefined;
  } catch (error) {
    return errorMessage(error);
  }
}

/** Holds no lock between attempts, so that a new companion can start, and recover the flight itself. */
async function sealWhenTheDiskReturns(flight: OpenFlight, ending: FlightEnding): Promise<void> {
  const { recoverFlight } = await import('../recovery/recover.js');
  for (const giveUpMs = performance.now() + LINGER_MS; performance.now() < giveUpMs;) {
    await sleep(1000);
    try {
      if (!realDisk.isRealDir(flight.dir)) return;
      // Recovery would read a sealed flight through to verify it, for nobody.
      if (isSealed(readManifest(realDisk, flight.dir))) return;
      keepEnding(flight, ending);
      recoverFlight(flight.dir, { lockWaitMs: 0 });
      return;
    } catch {
      // Still failing, or someone else is recovering it.
    }
  }
}

function keepEnding({ handover, manifest }: OpenFlight, ending: FlightEnding): void {
  try {
    handover.setEnding(manifest.flight_id, ending);
  } catch {
    // The flight is then sealed as crashed.
  }
}

async function waitUntil(isDone: () => boolean, timeoutMs: number): Promise<void> {
  for (const giveUpMs = performance.now() + timeoutMs; !isDone() && performance.now() < giveUpMs;)
    await sleep(10);
}

function onJobDone(recorder: Recorder, job: Job, result: JobResult, report: Report): void {
  recorder.retention.forgetSizes();
  const name = basename(job.dir);
  if ('error' in result) {
    const consequence =
      job.type === 'recover'
        ? 'Run "companion flights recover".'
        : 'It is tried again when the flight is sealed.';
    report('WARN', 'recorder.recovery_failed', `Could not recover ${name}: ${result.error} ${consequence}`, {
      dir: job.dir,
    });
  } else if ('segment' in result) {
    if (job.type === 'repair') recorder.repaired.set(job.index, result.segment);
  } else if (result.recovery.result !== 'already_sealed') {
    const { losses, messages, outcome } = result.recovery;
    const message = `Sealed the interrupted ${name}, ${losses.length > 0 ? 'with losses that its manifest lists' : 'with nothing lost'}.`;
    report(losses.length > 0 ? 'WARN' : 'INFO', 'recorder.recovered', message, {
      dir: job.dir,
      messages,
      outcome,
      losses: losses.length,
    });
  }
}
