import { BroadcastChannel } from 'node:worker_threads';
import { HELPERS, type HelperName } from './helper-table.js';
import {
  Supervisor,
  type Launch,
  type SupervisedStatus,
  type SupervisionRules,
  type SupervisorHooks,
} from './supervisor.js';

/** It reaches every thread of this process, and every package's own copy of this file. */
const CHANNEL = 'flight-companion.helpers';

export interface HelperChange extends SupervisedStatus {
  readonly name: HelperName;
}

/** Runs a helper by its row of the table, and tells this process of each change in its state. */
export function superviseHelper<L extends Launch>(
  name: HelperName,
  hooks: SupervisorHooks<L>,
  fromConfig?: Partial<SupervisionRules>,
): Supervisor<L> {
  const onChange = (status: SupervisedStatus) => {
    announceHelper({ name, ...status });
    hooks.onChange?.(status);
  };
  return new Supervisor({ ...HELPERS[name], ...fromConfig }, { ...hooks, onChange });
}

export function announceHelper(change: HelperChange): void {
  // A channel that stayed open would queue what the others announce.
  const channel = new BroadcastChannel(CHANNEL);
  channel.postMessage(change);
  channel.close();
}

/** Hears of every helper that this process supervises from now on, on any thread. It keeps nothing alive. */
export function followHelpers(onChange: (change: HelperChange) => void): void {
  const channel = new BroadcastChannel(CHANNEL);
  // Only `announceHelper` posts here.
  channel.onmessage = (event) => onChange((event as { data: HelperChange }).data);
  channel.unref();
}
