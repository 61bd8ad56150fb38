import { builtinKinds, type Logger, type RecordSink, type RunTransition } from '@flight-companion/contracts';
import { LOG_KINDS } from './lifecycle.js';

/** Turns what happens to one run into records and log lines. */
export class RunReporter {
  readonly #run: { worker: string; run_id: string };
  readonly #logger: Logger;
  readonly #sink: RecordSink | undefined;

  constructor(run: { worker: string; run_id: string }, logger: Logger, sink: RecordSink | undefined) {
    this.#run = run;
    this.#logger = logger;
    this.#sink = sink;
  }

  transition(transition: RunTransition): void {
    const { worker, run_id } = this.#run;
    const { from, to, reason, outcome, correlation_id } = transition;
    const level = outcome === 'failed' ? 'error' : to === 'FAULT' ? 'warn' : 'info';
    this.#sink?.publish(builtinKinds.WorkerTransition, { ...this.#run, ...transition });
    this.#logger[level](LOG_KINDS[to], `${worker} is in ${to}: ${reason}.`, {
      run_id,
      from,
      outcome,
      correlation_id,
    });
  }

  flow(signal: 'STARVED' | 'RESUMED'): void {
    const flow = { ...this.#run, signal };
    this.#sink?.publish(builtinKinds.WorkerFlow, flow);
    if (signal === 'STARVED') this.#logger.info('worker.starved', `${flow.worker} is out of credit.`, flow);
    else this.#logger.info('worker.resumed', `${flow.worker} has credit again.`, flow);
  }

  resetFailed(reason: string): void {
    const { worker, run_id } = this.#run;
    this.#logger.warn('worker.reset_failed', `The reset of ${worker} failed: ${reason}`, { run_id });
  }
}
