import type { CompanionStatus, LogRecord } from '@flight-companion/contracts';

const KEPT = 20;
const MAX_MESSAGE_LENGTH = 500;

export class RecentWarnings {
  /** Newest first. */
  list: CompanionStatus['warnings'] = [];

  readonly add = ({ ts, level, component, frame_id, kind, msg }: LogRecord): void => {
    const brief = msg.length > MAX_MESSAGE_LENGTH ? `${msg.slice(0, MAX_MESSAGE_LENGTH)}…` : msg;
    this.list = [{ ts, level, component, frame_id, kind, msg: brief }, ...this.list.slice(0, KEPT - 1)];
  };
}
