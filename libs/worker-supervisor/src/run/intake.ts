import { systemClock, type Logger, type WorkerMessage } from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';
import type { ReadLine } from '../lines/message.js';
import type { StreamName } from '../store/database.js';
import type { Store } from '../store/store.js';
import type { TelemetryStream } from '../store/telemetry-stream.js';
import type { Credits } from './credits.js';
import type { WorkerRing } from './worker-ring.js';

const DROP_WARNING_PERIOD_S = 10;

export interface IntakeParts {
  readonly worker: string;
  readonly streams: Record<StreamName, TelemetryStream>;
  readonly credits: Credits;
  readonly store: Pick<Store, 'hasRoom'>;
  readonly ring: WorkerRing;
  readonly logger: Logger;
}

/** Takes one run's telemetry, from either way in. Whatever it cannot take, it counts. */
export class Intake {
  records = 0;
  rejected = 0;
  dropped = 0;
  checkpoint: string | null = null;
  readonly #parts: IntakeParts;
  readonly #rejections = new RateLimit(systemClock);
  readonly #drops = new RateLimit(systemClock, DROP_WARNING_PERIOD_S);
  #lastProblem = '';

  constructor(parts: IntakeParts) {
    this.#parts = parts;
  }

  /** Returns why it was rejected, if it was. */
  take({ message, json, invalid }: ReadLine, hasGreeted: boolean): string | undefined {
    const type = message?.type ?? invalid?.type;
    const unusable = invalid?.problem ?? (hasGreeted ? undefined : 'it came before the handshake');
    const problem = unusable ?? (message && this.#route(message, json ?? ''));
    if (problem === undefined) return undefined;
    if (type === 'record' && unusable !== undefined) this.#parts.ring.countLoss(unusable);
    // A line of unknown type may have been a step, and a credit too many does no harm.
    if (type === undefined || type === 'step' || type === 'episode') this.#parts.credits.spend(undefined);
    this.reject(
      type === undefined ? problem : `a ${type === 'refused' ? 'record' : type} message: ${problem}`,
    );
    return problem;
  }

  reject(problem: string): void {
    this.rejected++;
    this.#lastProblem = problem;
    this.#warnOfRejections(this.#rejections.hit());
  }

  /** Reports what the rate limits have held back. */
  flush(): void {
    this.#warnOfRejections(this.#rejections.takeHeld());
    this.#warnOfDrops(this.#drops.takeHeld());
  }

  #warnOfRejections(count: number): void {
    const { logger, worker } = this.#parts;
    if (count > 0)
      logger.warn(
        'worker.message_rejected',
        `${worker} sent ${count} messages that were rejected. The last: ${this.#lastProblem}`,
        { worker, count },
      );
  }

  #warnOfDrops(count: number): void {
    const { logger, worker } = this.#parts;
    if (count > 0)
      logger.warn(
        'worker.telemetry_dropped',
        `${count} steps and episodes of ${worker} were dropped, because the run database did not work.`,
        { worker, count },
      );
  }

  #route(message: WorkerMessage, json: string): string | undefined {
    const { ring, logger } = this.#parts;
    switch (message.type) {
      case 'step':
      case 'episode':
        return this.#store(message.type, json);
      case 'record': {
        const problem = ring.record(message.kind, message.payload);
        if (problem === undefined) this.records++;
        return problem;
      }
      case 'refused':
        return ring.countLoss(message.reason.slice(0, 500));
      case 'checkpoint':
        this.checkpoint = message.ref;
        return undefined;
      case 'ack':
        logger.debug('worker.acknowledged', 'The worker has obeyed a command.', {
          correlation_id: message.correlation_id,
        });
        return undefined;
      case 'hello':
      case 'heartbeat':
        return undefined;
    }
  }

  #store(stream: StreamName, json: string): string | undefined {
    const { streams, credits, store } = this.#parts;
    if (credits.isUnlimited && (credits.isSpent || !store.hasRoom)) {
      this.dropped++;
      this.#warnOfDrops(this.#drops.hit());
      credits.spend(undefined);
      return undefined;
    }
    if (credits.isOverHardLimit) return 'the run is far beyond its credit';
    streams[stream].append(json);
    credits.spend(json.length);
    return undefined;
  }
}
