import { systemClock, type Logger, type RecordSink, type WorkerMessage } from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';
import { InferredKinds } from '../lines/inferred-kinds.js';
import type { ReadLine } from '../lines/message.js';
import type { StreamName } from '../store/database.js';
import type { TelemetryStream } from '../store/telemetry-stream.js';
import type { Credits } from './credits.js';

export interface IntakeParts {
  readonly worker: string;
  readonly streams: Record<StreamName, TelemetryStream>;
  readonly credits: Credits;
  readonly sink: RecordSink | undefined;
  readonly logger: Logger;
}

/** Takes one run's telemetry, from either way in. Whatever it cannot take, it counts. */
export class Intake {
  records = 0;
  rejected = 0;
  checkpoint: string | null = null;
  readonly #parts: IntakeParts;
  readonly #kinds = new InferredKinds();
  readonly #warnings = new RateLimit(systemClock);
  #lastProblem = '';

  constructor(parts: IntakeParts) {
    this.#parts = parts;
  }

  /** Returns why it was rejected, if it was. */
  take({ message, json, invalid }: ReadLine, hasGreeted: boolean): string | undefined {
    const type = message?.type ?? invalid?.type;
    const problem = message
      ? hasGreeted
        ? this.#route(message, json ?? '')
        : 'it came before the handshake'
      : invalid?.problem;
    if (problem === undefined) return undefined;
    if (type === 'step' || type === 'episode') this.#parts.credits.spend(undefined);
    this.reject(`a ${type ?? ''} message: ${problem}`);
    return problem;
  }

  reject(problem: string): void {
    this.rejected++;
    this.#lastProblem = problem;
    this.#warn(this.#warnings.hit());
  }

  /** Reports what the rate limit has held back. */
  flush(): void {
    this.#warn(this.#warnings.takeHeld());
  }

  #warn(count: number): void {
    const { logger, worker } = this.#parts;
    if (count > 0)
      logger.warn(
        'worker.message_rejected',
        `${worker} sent ${count} messages that were rejected. The last: ${this.#lastProblem}`,
        { worker, count },
      );
  }

  #route(message: WorkerMessage, json: string): string | undefined {
    const { streams, credits, sink, logger } = this.#parts;
    switch (message.type) {
      case 'step':
      case 'episode':
        if (credits.isOverdrawn) return 'the run is far beyond its credit';
        streams[message.type].append(json);
        credits.spend(json.length);
        return undefined;
      case 'record': {
        const kind = this.#kinds.kindFor(message.kind, message.payload);
        if (typeof kind === 'string') return kind;
        const result = sink?.publish(kind, message.payload) ?? {
          ok: false,
          message: 'there is no flight to record into',
        };
        if (!result.ok) return result.message;
        this.records++;
        return undefined;
      }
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
}
