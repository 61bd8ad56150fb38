import type { CompanionStatus } from '@flight-companion/contracts';
import {
  helperChanges,
  HELPERS,
  oomScoreOf,
  setOomScore,
  type HelperChange,
  type HelperName,
  type HelperRow,
} from '@flight-companion/runtime';
import { reapOrphan } from '../parts/orphans.js';

const ROWS = Object.entries(HELPERS) as [HelperName, HelperRow][];

/** The state of each helper that is in use, whichever thread or library supervises it. Make it before the first starts. */
export class HelperRoster {
  readonly #latest = new Map<HelperName, HelperChange>();
  /** Restarts under earlier supervisors, which ended with the helper's host. */
  readonly #earlierRestarts = new Map<HelperName, number>();
  /** The processes of each host that has failed. */
  readonly #orphans = new Map<HelperName, number[]>();
  readonly #oomScore = oomScoreOf('self');

  constructor() {
    helperChanges.follow((change) => this.#onChange(change));
  }

  /** In the order of the table. */
  get list(): NonNullable<CompanionStatus['helpers']> {
    return ROWS.flatMap(([name, { type }]) => {
      const latest = this.#latest.get(name);
      return latest ? { ...latest, type, restarts: this.#restartsOf(name) } : [];
    });
  }

  #restartsOf(name: HelperName): number {
    return (this.#earlierRestarts.get(name) ?? 0) + (this.#latest.get(name)?.restarts ?? 0);
  }

  #onChange(change: HelperChange): void {
    const { name, state, restarts, pid } = change;
    const hasFailed = state === 'given_up' || restarts > (this.#latest.get(name)?.restarts ?? 0);
    if (hasFailed) for (const [child, { host }] of ROWS) if (host === name) this.#loseWithHost(child, name);
    // Only now is the old thread known to be gone. While that is stuck, its guardian must stay.
    if (state === 'running')
      for (const orphan of this.#orphans.get(name)?.splice(0) ?? []) void reapOrphan(orphan);
    this.#latest.set(name, change);
    if (state === 'stopped') this.#remove(name, 0);
    // It may have been spawned in the moment in which a worker was, and the protection was lifted.
    if (this.#oomScore < 0 && pid !== null && name !== 'modules') setOomScore(pid, this.#oomScore);
  }

  #loseWithHost(name: HelperName, host: HelperName): void {
    const latest = this.#latest.get(name);
    if (!latest) return;
    if (latest.pid !== null) this.#orphans.set(host, [...(this.#orphans.get(host) ?? []), latest.pid]);
    this.#remove(name, 1);
  }

  #remove(name: HelperName, extraRestarts: number): void {
    this.#earlierRestarts.set(name, this.#restartsOf(name) + extraRestarts);
    this.#latest.delete(name);
  }
}
