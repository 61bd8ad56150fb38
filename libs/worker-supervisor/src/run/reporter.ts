import {
  builtinKinds,
  incidentOf,
  type Incident,
  type Logger,
  type RecordSink,
  type RunTransition,
} from '@flight-companion/contracts';
import type { PrintedLine } from '../lines/output-tail.js';
import type { ProcessExit } from '../process/worker-process.js';
import { LOG_KINDS } from './lifecycle.js';

/** Of a log line's 4,096. The flight has all the lines. */
const LOGGED_CHARACTERS = 2000;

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

  exit(fault: string | undefined, exit: ProcessExit, last_lines: PrintedLine[]): void {
    const { exit_code, signal, oom_kill } = exit;
    const { worker, run_id } = this.#run;
    this.#sink?.publish(builtinKinds.WorkerExit, {
      worker,
      run_id,
      fault: fault ?? null,
      exit_code,
      signal,
      last_lines,
      ...(oom_kill && { oom_kill }),
    });
    if (fault === undefined) return;
    this.#sink?.publish(builtinKinds.IncidentRecord, incidentOfFault(worker, fault, exit));
    if (last_lines.length === 0) return;
    const lines = last_lines
      .map(({ text }) => text)
      .join('\n')
      .slice(-LOGGED_CHARACTERS);
    this.#logger.info('worker.last_lines', `This is what ${worker} printed last.`, { run_id, lines });
  }

  /** Returns the fault. */
  overdue(stopTimeoutS: number): string {
    const { worker, run_id } = this.#run;
    const fault = `it did not stop within ${stopTimeoutS} s, and was killed; check its stop_signal, or raise stop_timeout_s`;
    this.#logger.warn('worker.killed', `${worker} had no time to finish: ${fault}.`, { run_id });
    return fault;
  }

  waiting(what: string): void {
    const { worker, run_id } = this.#run;
    this.#logger.warn('worker.waiting', `${worker} is not running: it waits for ${what}.`, {
      run_id,
      waits_for: what,
    });
  }

  resetFailed(reason: string): void {
    const { worker, run_id } = this.#run;
    this.#logger.warn('worker.reset_failed', `The reset of ${worker} failed: ${reason}`, { run_id });
  }
}

/** What it printed stays out of the signature, since that differs from one repeat to the next. */
function incidentOfFault(
  worker: string,
  fault: string,
  { exit_code, signal, oom_kill }: ProcessExit,
): Incident {
  const incident = incidentOf(oom_kill ? 'oom_kill' : 'crash', worker, `${worker} failed: ${fault}`);
  const ending = oom_kill ? null : (signal ?? exit_code);
  return ending === null ? incident : { ...incident, signature: `${incident.signature}:${ending}` };
}
