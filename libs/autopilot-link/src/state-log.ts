import type { AutopilotState, Logger } from '@flight-companion/contracts';
import type { Problem } from './problems.js';

/** Says in the log what the autopilot does, and each problem once between two connections. */
export class StateLog {
  readonly #logger: Logger;
  readonly #subject: string;
  readonly #said = new Set<string>();
  #wasArmed = false;

  constructor(logger: Logger, isSimulated: boolean) {
    this.#logger = logger;
    this.#subject = isSimulated ? 'The simulated autopilot' : 'The autopilot';
  }

  onChange(before: AutopilotState, state: AutopilotState): void {
    const logger = this.#logger;
    const subject = this.#subject;
    const { is_connected, is_armed, mode, firmware, system_id } = state;
    if (is_connected && !before.is_connected) {
      this.#said.clear();
      logger.info('autopilot.connected', `${subject} is connected.`, { firmware, system_id });
    }
    if (before.is_connected && !is_connected)
      logger.warn(
        'autopilot.lost',
        `${subject} is no longer heard${this.#wasArmed ? ', while it is armed' : ''}.`,
      );
    if (state.reboots > before.reboots) logger.warn('autopilot.rebooted', `${subject} has rebooted.`);
    if (is_armed === null || is_armed === this.#wasArmed) return;
    const word = is_armed ? 'armed' : 'disarmed';
    this.#wasArmed = is_armed;
    logger.info(`autopilot.${word}`, `${subject} is ${word}.`, { mode });
  }

  onProblem({ code, problem, fix }: Problem): void {
    if (!this.#said.has(code)) this.#logger.warn(`autopilot.${code}`, `${problem} ${fix}`);
    this.#said.add(code);
  }
}
