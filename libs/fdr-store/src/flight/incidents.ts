import { ListedIncident, Type, type Incident } from '@flight-companion/contracts';
import type { Static } from '@sinclair/typebox';

/** The records from this long before an incident to this long after it are its evidence. */
export const EVIDENCE_S = { before: 60, after: 10 };
/** Past this many signatures, the rest are counted under one. */
const MAX_SIGNATURES = 64;
const MAX_TEXT_LENGTH = 300;
/** Past this many, the two that are closest become one. */
const MAX_WINDOWS = 256;

const OTHERS: Incident = {
  type: 'others',
  source: 'companion',
  summary: 'There were more kinds of incident, which only the records describe.',
  signature: 'companion:others',
};

/** Seconds from the flight's start. Both ends are part of it. */
export type Span = readonly [fromS: number, toS: number];

/** A flight's incidents so far. It is never changed, so a new object means news. */
export const IncidentLog = Type.Object({
  listed: Type.Array(ListedIncident),
  /** The evidence of all of them, repeats too, in order of time. */
  windows: Type.Array(Type.Tuple([Type.Number(), Type.Number()])),
});
export type IncidentLog = Static<typeof IncidentLog>;

export const NO_INCIDENTS: IncidentLog = { listed: [], windows: [] };

export const overlaps = (a: Span, b: Span): boolean => a[0] <= b[1] && b[0] <= a[1];

export const windowAround = (atS: number): [number, number] => [
  atS - EVIDENCE_S.before,
  atS + EVIDENCE_S.after,
];

/** Any producer may publish one, with any payload. What it leaves out comes from its id. */
export function incidentIn(payload: unknown, producerId: string): Incident {
  const fields: Record<string, unknown> = typeof payload === 'object' ? { ...payload } : {};
  const text = (name: keyof Incident, fallback: string) => {
    const given = fields[name];
    return (typeof given === 'string' && given !== '' ? given : fallback).slice(0, MAX_TEXT_LENGTH);
  };
  const type = text('type', 'incident');
  const source = text('source', producerId);
  const summary = text('summary', `${source} reported an incident.`);
  return { type, source, summary, signature: text('signature', `${source}:${type}`) };
}

/** With `isEnding`, it is listed however many others there are. */
export function logAfter(
  log: IncidentLog,
  incident: Incident,
  seconds: number,
  isEnding = false,
): IncidentLog {
  const atS = Math.round(seconds * 1000) / 1000;
  const isListed = log.listed.some(({ signature }) => signature === incident.signature);
  const counted = isListed || isEnding || log.listed.length < MAX_SIGNATURES ? incident : OTHERS;
  const before = log.listed.find(({ signature }) => signature === counted.signature);
  const entry = before
    ? {
        ...before,
        count: before.count + 1,
        at_s: Math.min(before.at_s, atS),
        last_at_s: Math.max(before.last_at_s, atS),
      }
    : { ...counted, count: 1, at_s: atS, last_at_s: atS };
  return {
    listed: [...log.listed.filter((each) => each !== before), entry].sort((a, b) => a.at_s - b.at_s),
    windows: withWindow(log.windows, windowAround(atS)),
  };
}

function withWindow(windows: IncidentLog['windows'], added: [number, number]): IncidentLog['windows'] {
  const touched = [added, ...windows.filter((each) => overlaps(each, added))];
  const joined: [number, number] = [
    Math.min(...touched.map(([fromS]) => fromS)),
    Math.max(...touched.map(([, toS]) => toS)),
  ];
  const all = [...windows.filter((each) => !touched.includes(each)), joined].sort((a, b) => a[0] - b[0]);
  if (all.length <= MAX_WINDOWS) return all;
  const between = all.slice(1).map(([toS], at): [number, number] => [all[at]?.[1] ?? toS, toS]);
  const shortest = between.reduce((a, b) => (b[1] - b[0] < a[1] - a[0] ? b : a));
  return withWindow(all, shortest);
}
