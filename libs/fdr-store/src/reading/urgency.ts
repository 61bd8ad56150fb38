// What is uploaded first, since the link may last a minute and the aircraft may never be found.
import type { ListedIncident, StoredFlight } from '@flight-companion/contracts';
import { overlaps, windowAround, type Span } from '../flight/incidents.js';
import { MANIFEST } from '../flight/names.js';

const URGENCY = {
  liveEvidence: 5,
  evidence: 4,
  /** It keeps the server close behind the flight, whatever else is waiting. */
  liveNewest: 3,
  withIncident: 2,
  live: 1,
  ordinary: 0,
} as const;

interface File {
  readonly name: string;
  readonly span: Span | undefined;
}

/** Takes a flight's finished files, with its segments oldest first. Evidence is that of an incident's first and last time. */
export function urgenciesOf(
  state: 'live' | 'interrupted' | 'sealed',
  incidents: readonly ListedIncident[],
  files: readonly File[],
): Pick<StoredFlight, 'urgency' | 'urgentFiles'> {
  const isLive = state === 'live';
  const hasIncident = incidents.length > 0 || state === 'interrupted';
  const windows = incidents.flatMap(({ at_s, last_at_s }) => [windowAround(at_s), windowAround(last_at_s)]);
  const urgencyOf = (file: File) => {
    const { name, span } = file;
    const isEvidence = span
      ? windows.some((window) => overlaps(window, span))
      : name === MANIFEST && hasIncident;
    if (isEvidence) return isLive ? URGENCY.liveEvidence : URGENCY.evidence;
    return isLive && file === files.at(-1) ? URGENCY.liveNewest : undefined;
  };
  const urgentFiles = new Map<string, number>();
  for (const file of files) {
    const urgency = urgencyOf(file);
    if (urgency !== undefined) urgentFiles.set(file.name, urgency);
  }
  return {
    urgency: hasIncident ? URGENCY.withIncident : isLive ? URGENCY.live : URGENCY.ordinary,
    urgentFiles,
  };
}
