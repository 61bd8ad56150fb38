import { EVIDENCE_S } from '../flight/incidents.js';

const AFTER_NS = EVIDENCE_S.after * 1e9;
/** An incident whose evidence ends this soon after a segment's gets no segment of its own. */
const SLACK_NS = 1e9;

/** When the open segment is finished for an incident, so that its evidence can be uploaded. */
export class SegmentDeadline {
  #dueNs = Infinity;
  #latestDueNs = -Infinity;

  noteIncident(atNs: number): void {
    this.#dueNs = Math.min(this.#dueNs, atNs + AFTER_NS);
    this.#latestDueNs = Math.max(this.#latestDueNs, atNs + AFTER_NS);
  }

  isDue(nowNs: number): boolean {
    return nowNs >= this.#dueNs;
  }

  /** The incidents since the one that was due share the next segment, so a storm makes few. */
  noteFinished(nowNs: number): void {
    if (this.isDue(nowNs)) this.#dueNs = this.#latestDueNs > nowNs + SLACK_NS ? this.#latestDueNs : Infinity;
  }
}
