import { Type, type Static } from '@sinclair/typebox';
import { withoutSecrets } from '../secrets.js';
import { Count, Exact } from './fields.js';

const MAX_TEXT_LENGTH = 300;

/**
 * A moment that somebody will want explained, such as a program's crash. Retention spares the records around it,
 * and the uplink sends them first.
 */
export const Incident = Exact({
  type: Type.String({ description: 'Such as crash, failsafe or mark. Later releases may add types' }),
  source: Type.String({ description: 'A program, or kernel, autopilot, board or user' }),
  summary: Type.String({ description: 'What happened, for people' }),
  signature: Type.String({
    description: 'The same for each repeat of one trouble, on any vehicle. It holds no time, pid or address',
  }),
});
export type Incident = Static<typeof Incident>;

/** All of a flight's incidents that have one signature. The summary is that of the first. */
export const ListedIncident = Type.Object({
  ...Incident.properties,
  count: Count(),
  at_s: Type.Number({ description: "The first, in seconds from the flight's start" }),
  last_at_s: Type.Number(),
});
export type ListedIncident = Static<typeof ListedIncident>;

/**
 * Makes an incident's payload, with its secrets hidden and its texts cut to length. `trouble` tells this trouble
 * from others of its source and type, as an error's message does. It goes into the signature without its numbers.
 */
export function incidentOf(type: string, source: string, summary: string, trouble?: string): Incident {
  const pattern = withoutSecrets(trouble)?.replace(
    /0x[\da-f]+|\b(?=[a-f]*\d)[\da-f]{4,}\b|\d+(\.\d+)?/gi,
    '#',
  );
  const signature = [source, type, pattern].filter((part) => part !== undefined).join(':');
  return {
    type,
    source,
    summary: withoutSecrets(summary).slice(0, MAX_TEXT_LENGTH),
    signature: signature.slice(0, MAX_TEXT_LENGTH),
  };
}
