import { basename } from 'node:path';
import { errorCode, errorMessage, systemClock, type Manifest } from '@flight-companion/contracts';
import { waitUntil } from '@flight-companion/runtime';
import { realDisk } from '../disk.js';
import type { FlightEnding } from '../flight/progress.js';
import { zstd } from '../mcap/zstd.js';
import { limitsFor } from '../retention/limits.js';
import { Reserve } from '../retention/reserve.js';
import { endAndSeal, sealWhenTheDiskReturns } from './finish.js';
import { FlightOpener } from './flight-opener.js';
import type { OpenFlight } from './open-flight.js';
import type { RecorderParts } from './parts.js';
import { pollWhilePossible, type StopSource } from './poll-loop.js';
import {
  statusWithoutDisk,
  type HandoverState,
  type RecorderEvent,
  type RecorderSettings,
  type Report,
} from './protocol.js';
import { Recorder } from './recorder.js';
import { RecoveryQueue, type Job, type JobResult } from './recovery-queue.js';
import { RuntimeClaim } from './runtime-claim.js';

const OPEN_RETRY_MS = 500;
const FINISH_RECOVERY_MS = 5000;
const COMPANION_LOST: FlightEnding = { outcome: 'crashed', exit_reason: 'companion_lost' };

/** The recorder's channel to the companion. */
export interface Parent extends StopSource {
  send(event: RecorderEvent): void;
  ending(): FlightEnding | undefined;
}

/** The whole run of a recorder process. Throws only when it can neither open a flight nor wait for one. */
export async function runSession(
  settings: RecorderSettings,
  handoverState: HandoverState | undefined,
  parent: Parent,
): Promise<void> {
  zstd();
  await new Session(settings, handoverState, parent).run();
}

/** Records one flight, and opens it again, or another in its place, whenever its folder goes away. */
class Session {
  readonly #settings: RecorderSettings;
  readonly #parent: Parent;
  readonly #claim: RuntimeClaim;
  readonly #recoveryQueue: RecoveryQueue;
  #handoverState: HandoverState | undefined;
  #recorder: Recorder | undefined;
  readonly #report: Report = (level, kind, msg, kv = {}) =>
    this.#parent.send({ type: 'log', level, kind, msg, kv });

  constructor(settings: RecorderSettings, handoverState: HandoverState | undefined, parent: Parent) {
    const runtimeDir = settings.config.runtime_dir;
    this.#settings = settings;
    this.#handoverState = handoverState;
    this.#parent = parent;
    this.#claim = new RuntimeClaim(runtimeDir);
    this.#recoveryQueue = new RecoveryQueue(runtimeDir, (job, result) => this.#onJobDone(job, result));
  }

  async run(): Promise<void> {
    const failure = await this.#recordAndSeal();
    const ending = this.#ending();
    this.#recorder?.close();
    this.#claim.release();
    if (failure === undefined) return this.#finishRecovery();
    this.#parent.send({ type: 'unsealed', message: failure });
    if (this.#handoverState) await sealWhenTheDiskReturns(this.#handoverState, this.#claim.handover, ending);
  }

  /** Returns why there is no sealed flight, if there is none. */
  async #recordAndSeal(): Promise<string | undefined> {
    for (;;) {
      const opened = await this.#openWhenPossible();
      if (typeof opened === 'string') return opened;
      const { flight, mountPoint } = opened;
      if ('sealed' in flight) return this.#sendSealed(flight.sealed.dir, flight.sealed.manifest);
      const { recorder, parts } = this.#startRecorder(flight);
      const sendStatus = () => {
        const handoverState = recorder.handoverState(mountPoint);
        this.#handoverState = handoverState;
        this.#parent.send({ type: 'status', status: handoverState.status, handoverState });
      };
      await pollWhilePossible(recorder, this.#settings.config.runtime_dir, this.#parent, sendStatus);
      const sealed = recorder.folder.isGone ? '' : await endAndSeal(recorder, parts, this.#ending());
      if (typeof sealed !== 'string') return this.#sendSealed(flight.dir, sealed);
      if (!recorder.folder.isGone) return sealed;
      sendStatus();
      this.#recoveryQueue.cancel((job) => job.type === 'repair');
      recorder.abandon();
    }
  }

  /** Gives why there is no flight, if the end comes first. */
  async #openWhenPossible() {
    const opener = new FlightOpener(this.#settings, this.#claim, this.#handoverState, this.#report);
    for (let problem: string | undefined; ;) {
      try {
        const opened = await opener.attempt();
        if (problem !== undefined)
          this.#report('INFO', 'recorder.write_resumed', 'The disk takes the flight now.');
        return opened;
      } catch (error) {
        const isOfTheDisk = !['recorder_in_use', 'runtime_dir_unusable'].includes(errorCode(error) ?? '');
        const mayWait =
          this.#handoverState !== undefined ||
          problem !== undefined ||
          (this.#settings.waitsForDisk && isOfTheDisk);
        if (!mayWait) throw error;
        if (problem === undefined)
          this.#report(
            'ERROR',
            'recorder.no_disk',
            `Nothing is being recorded. ${errorMessage(error)} Records wait in their rings meanwhile.`,
          );
        problem = errorMessage(error).replace(/\.$/, '');
      }
      this.#parent.send({
        type: 'status',
        status: statusWithoutDisk(this.#settings, this.#handoverState, problem),
      });
      if (this.#parent.isStopping()) return problem;
      await waitUntil(() => this.#parent.isStopping(), OPEN_RETRY_MS, 100);
      this.#claim.renew();
    }
  }

  #startRecorder(flight: OpenFlight): { recorder: Recorder; parts: RecorderParts } {
    const { config } = this.#settings;
    const limits = limitsFor(config, realDisk.space(config.flights_dir).totalBytes);
    const reserve = new Reserve(realDisk, config.flights_dir, limits.reserveBytes);
    const parts = {
      disk: reserve.disk,
      clock: systemClock,
      settings: this.#settings,
      limits,
      claim: this.#claim,
      flight,
      reserve,
      handoverState: this.#handoverState,
      recoveryQueue: this.#recoveryQueue,
      report: this.#report,
    };
    const recorder = new Recorder(parts);
    // Closed only now, since the old recorder may hold the last descriptor of a deleted ring.
    this.#recorder?.close();
    if (!flight.isResumed) recorder.writer.inherit(this.#recorder?.writer.latched ?? []);
    for (const dir of flight.interrupted) this.#recoveryQueue.recover(dir);
    this.#recorder = recorder;
    return { recorder, parts };
  }

  #ending(): FlightEnding {
    const flightId = this.#handoverState?.flightId ?? this.#settings.flightId;
    return this.#parent.ending() ?? this.#claim.handover.ending(flightId) ?? COMPANION_LOST;
  }

  #sendSealed(dir: string, { outcome, producers, losses }: Manifest): undefined {
    this.#parent.send({ type: 'sealed', dir, outcome: outcome ?? 'crashed', producers, losses });
  }

  /** A short run still recovers the flights that it found interrupted, or would have. */
  async #finishRecovery(): Promise<void> {
    const retention = this.#recorder?.retention;
    try {
      Array.from(retention?.survey() ?? []);
      this.#recoveryQueue.startRecoveries(retention?.sparedBytes ?? Infinity);
    } catch {
      // The next run recovers them.
    }
    await waitUntil(() => !this.#recoveryQueue.running, FINISH_RECOVERY_MS);
  }

  #onJobDone(job: Job, result: JobResult): void {
    const recorder = this.#recorder;
    recorder?.retention.forgetSizes();
    const name = basename(job.dir);
    if ('error' in result) {
      const message = {
        recover: `Could not recover ${name}: ${result.error} Run "companion flights recover".`,
        repair: `Could not finish a segment of ${name}: ${result.error}. It is tried again when the flight is sealed.`,
        latched: `Latched records that were published before this flight are not repeated in it, since ${name} cannot be read: ${result.error}`,
      }[job.type];
      this.#report('WARN', 'recorder.recovery_failed', message, { dir: job.dir });
    } else if ('latched' in result) {
      recorder?.writer.inherit(result.latched);
    } else if ('segment' in result) {
      if (job.type === 'repair' && job.dir === this.#handoverState?.status.flight_dir)
        recorder?.repairs.noteRepaired(job.index, result.segment);
    } else if (result.recovery.result !== 'already_sealed') {
      const { losses, messages, outcome } = result.recovery;
      const message = `Sealed the interrupted ${name}, ${losses.length > 0 ? 'with losses that its manifest lists' : 'with nothing lost'}.`;
      this.#report(losses.length > 0 ? 'WARN' : 'INFO', 'recorder.recovered', message, {
        dir: job.dir,
        messages,
        outcome,
        losses: losses.length,
      });
    }
  }
}
