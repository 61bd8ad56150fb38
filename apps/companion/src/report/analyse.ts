import {
  builtinKinds,
  type FlightSummary,
  type Manifest,
  type RecordKind,
} from '@flight-companion/contracts';
import { verifyFlight, type Verification } from '@flight-companion/fdr-store';
import { DropCounter, overviewOf, shiftedTime } from '@flight-companion/fdr-store/internal';
import { gatherEvidence, type Evidence } from '../verdict/evidence.js';
import { FlightReader } from '../verdict/flight-reader.js';
import { fits, payloadOf } from '../verdict/kind-handlers.js';
import { armingOf, stretchOfSortie } from '../verdict/sorties.js';
import { verdictOf, type Verdict } from '../verdict/verdict.js';
import type { ReportData } from '../web/report-data.js';
import { counted } from '../web/units.js';
import { Marks } from './marks.js';
import type { ThrottleTimeline } from './spans.js';
import { SystemTimeline } from './system-timeline.js';
import { MAX_FIELDS, MAX_FIELDS_A_KIND, MAX_KINDS, UserKinds } from './user-kinds.js';

const MAX_PROBLEMS = 50;
const MIN_RANGE_S = 0.01;
/** Verifying, finding the time range, the built-in records, and the user's, as shares of the work. */
const PASS_STARTS = [0, 0.15, 0.25, 0.35, 1] as const;
const BUILTIN_KINDS = new Map(
  Object.values(builtinKinds).map((kind): [string, RecordKind] => [kind.name, kind]),
);

export interface Analysis {
  readonly summary: FlightSummary;
  readonly data: ReportData;
  readonly verdict: Verdict;
  readonly evidence: Evidence;
  readonly timeline: SystemTimeline;
  readonly throttle: ThrottleTimeline;
  readonly isDatedByAutopilot: boolean;
}

/**
 * Reads a flight in several passes, because whether a record was made while throttled is known only once all throttle
 * spans are.
 */
export async function analyseFlight(
  path: string,
  onProgress?: (fraction: number) => void,
  sortie?: number,
): Promise<Analysis> {
  const during = (pass: 0 | 1 | 2 | 3) => ({
    onProgress: (fraction: number) =>
      onProgress?.(PASS_STARTS[pass] + fraction * ((PASS_STARTS[pass + 1] ?? 1) - PASS_STARTS[pass])),
  });
  const reader = new FlightReader(path);
  const { manifest } = reader;
  const arming = await armingOf(reader);
  const sorties = arming?.sorties;
  if (sortie !== undefined) reader.stretch = stretchOfSortie(sorties, sortie);
  const [fromS, toS] = reader.stretch;
  const originS = sortie === undefined ? 0 : fromS;
  const verification = verifyFlight(path, during(0));
  let firstS = originS;
  let lastS = originS;
  let records = 0;
  let unreadable = 0;
  let setApart = 0;
  const drops = new DropCounter((epochNs) => reader.secondsOf(epochNs) > toS);
  await reader.walk((message, seconds) => {
    const place = seconds < fromS ? 'before' : seconds > toS ? 'after' : 'within';
    drops.add(message, place);
    if (place !== 'within') return;
    firstS = Math.min(firstS, seconds);
    lastS = Math.max(lastS, seconds);
    records++;
    if (message.channel.isOtherClock) setApart++;
  }, during(1));
  const endS = toS < Infinity ? toS : Math.max(lastS, manifest?.duration_s ?? 0);
  const duration_s = endS - originS;
  const range: [number, number] = [firstS, Math.max(endS, firstS + MIN_RANGE_S)];
  const timeline = new SystemTimeline(range, sorties);
  // An open flight may have grown since the first pass.
  await reader.feed(timeline.handlers, { ...during(2), untilS: lastS });
  const throttle = timeline.throttle();
  const kinds = new UserKinds(range, throttle, timeline.endsS);
  const marks = new Marks();
  await reader.walk((message, seconds) => {
    const { kind, producerId, isOwn, isOtherClock } = message.channel;
    if (seconds < fromS || seconds > lastS || isOtherClock) return;
    const builtin = isOwn && kind !== builtinKinds.Mark.name ? BUILTIN_KINDS.get(kind) : undefined;
    const payload = payloadOf(message);
    if (builtin ? fits(builtin, payload) : marks.add(kind, seconds, producerId, payload)) return;
    if (!builtin) kinds.add(kind, seconds, payload, producerId);
    else unreadable++;
  }, during(3));
  const evidence = await gatherEvidence(reader, arming);
  // The manifest's totals are of the whole flight, and an open flight has none yet.
  evidence.lostRecords = Math.max(sortie === undefined ? evidence.lostRecords : 0, drops.records);
  const verdict = verdictOf(evidence);

  const leftOut = [
    unreadable > 0 && `${counted(unreadable, 'built-in record')} could not be understood.`,
    setApart > 0 &&
      `The charts and the table leave out ${counted(setApart, 'record')} dated by another clock, such as an earlier boot's. "companion flights export" has them.`,
    kinds.isCut &&
      `The report shows at most ${MAX_KINDS} kinds and ${MAX_FIELDS} fields, and ${MAX_FIELDS_A_KIND} of one kind. "companion flights export" has the rest.`,
  ].filter((each) => each !== false);
  const { header, ending, boot, next } = evidence;
  const identity = manifest ?? header;
  const { offsetS, isDatedByAutopilot, incidents } = overviewOf(path, manifest);
  const end = manifest ?? (typeof ending === 'object' ? ending : undefined);
  const summary: FlightSummary = {
    path,
    verdict: verdict.text,
    findings: [...verdict.findings],
    flight_number: identity?.flight_number ?? null,
    started_at: identity ? shiftedTime(identity.started_at, offsetS) : null,
    hostname: identity?.hostname ?? null,
    simulated: identity?.simulated ?? false,
    replayed: identity?.replayed ?? false,
    outcome: end?.outcome ?? null,
    exit_reason: end?.exit_reason ?? null,
    recovered: manifest?.recovered ?? false,
    duration_s,
    sorties: sorties ?? [],
    sortie: sortie ?? null,
    incidents: [...incidents],
    records,
    ...judgeIntegrity(verification, manifest, timeline, evidence, leftOut),
    throttled_s: throttle.secondsOf('bad'),
    unknown_s: Math.min(duration_s, throttle.secondsOf('unknown')),
    throttle_episodes: throttle.spans.filter((span) => span[2] === 'bad').length,
    peak_cpu_temp_c: timeline.board.peak('cpu_temp_c'),
    peak_gpu_temp_c: timeline.board.peak('gpu_temp_c'),
    warnings: timeline.warnings,
    silences: evidence.silences.listed,
    mark_count: marks.count,
    marks: marks.inOrder(),
    fault_count: evidence.faults.count,
    faults: evidence.faults.listed,
    event_counts: Object.fromEntries([...evidence.tallies].map(([type, { count }]) => [type, count])),
    events: evidence.events,
    boot: boot
      ? { reset_reason: boot.reset_reason, reset_cause: boot.reset_cause, power_mode: boot.power_mode }
      : null,
    next_boot: next?.is_new_boot && next.boot ? { flight_number: next.flight_number, ...next.boot } : null,
    previous_flight: null,
    vitals: timeline.board.summary(),
    kinds: kinds.summary(),
  };
  const { charts, others } = timeline.board.charts();
  const { fields, shown } = kinds.charts();
  const markSpans = marks.spans();
  const lanes = timeline.lanes(throttle, markSpans);
  const shading = lanes.find(({ name }) => name === 'Throttle')?.spans ?? [];
  const data = {
    range,
    throttle: shading,
    marks: markSpans,
    lanes,
    charts,
    fields: [...fields, ...others],
    shown,
  };
  return { summary, data, verdict, evidence, timeline, throttle, isDatedByAutopilot };
}

function judgeIntegrity(
  { ok, problems, bundle_status }: Verification,
  manifest: Manifest | undefined,
  { unreadRings }: SystemTimeline,
  { lostRecords, deletions }: Evidence,
  leftOut: string[],
) {
  const isOpen = bundle_status === 'open' || bundle_status === 'finalizing';
  // What a full ring dropped is in the producers' totals already.
  const losses = manifest?.losses.filter(({ cause }) => cause !== 'ring_overrun') ?? [];
  const all = [
    ...leftOut,
    ...deletions,
    ...new Set([...losses.map(({ detail }) => detail), ...unreadRings]),
    ...problems.map(({ file, problem, detail }) => `${problem}: ${file}. ${detail}`),
  ];
  return {
    integrity: ok ? 'intact' : isOpen ? 'unsealed' : 'damaged',
    problems:
      all.length > MAX_PROBLEMS
        ? [
            ...all.slice(0, MAX_PROBLEMS),
            `And ${all.length - MAX_PROBLEMS} more. "companion flights verify" lists them.`,
          ]
        : all,
    records_lost: lostRecords + losses.reduce((sum, { records }) => sum + (records ?? 0), 0),
    is_loss_known:
      ok &&
      deletions.length === 0 &&
      unreadRings.length === 0 &&
      losses.every(({ records }) => records !== null),
  } as const;
}
