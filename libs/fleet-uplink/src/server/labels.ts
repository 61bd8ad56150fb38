// What a vehicle writes beside each file, in the object's metadata, so that flights are listed without being read.
import type { StoredFlight } from '@flight-companion/contracts';
import type { RemoteFile } from './bucket.js';

type Labels = RemoteFile['labels'];

/** A clock that shows an earlier time has not been set. */
const EARLIEST_TRUE_MS = Date.UTC(2020, 0);
const MAX_TEXT = 200;

const text = (value: unknown) => (typeof value === 'string' ? value.slice(0, MAX_TEXT) : null);

export function labelsOf({ summary, incidents, numbering }: StoredFlight, sender: string): Labels {
  return {
    sender,
    numbering: numbering ?? sender,
    started_at: summary?.started_at,
    outcome: summary?.outcome ?? undefined,
    exit_reason: summary?.exit_reason?.slice(0, MAX_TEXT),
    armed_at_end: summary?.is_armed_at_end?.toString(),
    incidents: incidents?.reduce((sum, { count }) => sum + count, 0).toString(),
    incident: incidents?.[0]?.summary.slice(0, MAX_TEXT),
  };
}

export interface Ending {
  started_at: string | null;
  outcome: string | null;
  exit_reason: string | null;
  is_armed_at_end: boolean | null;
  incident_count: number | null;
  first_incident: string | null;
}

export function endingOfLabels(labels: Labels): Ending {
  const { started_at, outcome, exit_reason, armed_at_end, incidents, incident } = labels;
  const is_armed_at_end = armed_at_end && armed_at_end === 'true';
  return {
    ...endingOfManifest({ started_at, outcome, exit_reason, is_armed_at_end }),
    incident_count: /^\d{1,15}$/.test(incidents ?? '') ? Number(incidents) : null,
    first_incident: text(incident),
  };
}

/** Takes any JSON, since it comes from the server. */
export function endingOfManifest(manifest: unknown): Ending {
  const fields: Record<string, unknown> = typeof manifest === 'object' ? { ...manifest } : {};
  const offsetS = typeof fields.clock_offset_s === 'number' ? fields.clock_offset_s : 0;
  const started = new Date(Date.parse(text(fields.started_at) ?? '') + Math.round(offsetS * 1000));
  return {
    started_at: started.getTime() >= EARLIEST_TRUE_MS ? started.toISOString() : null,
    outcome: text(fields.outcome),
    exit_reason: text(fields.exit_reason),
    is_armed_at_end: typeof fields.is_armed_at_end === 'boolean' ? fields.is_armed_at_end : null,
    incident_count: null,
    first_incident: null,
  };
}
