import { Broadcast } from './broadcast.js';
import { HELPERS, type HelperName } from './helper-table.js';
import {
  Supervisor,
  type Launch,
  type SupervisedStatus,
  type SupervisionRules,
  type SupervisorHooks,
} from './supervisor.js';

export interface HelperChange extends SupervisedStatus {
  readonly name: HelperName;
}

/** Of every helper that this process supervises, on any thread. */
export const helperChanges = new Broadcast<HelperChange>('helpers');

/** Runs a helper by its row of the table, and tells this process of each change in its state. */
export function superviseHelper<L extends Launch>(
  name: HelperName,
  hooks: SupervisorHooks<L>,
  fromConfig?: Partial<SupervisionRules>,
): Supervisor<L> {
  const onChange = (status: SupervisedStatus) => {
    helperChanges.post({ name, ...status });
    hooks.onChange?.(status);
  };
  return new Supervisor({ ...HELPERS[name], ...fromConfig }, { ...hooks, onChange });
}
