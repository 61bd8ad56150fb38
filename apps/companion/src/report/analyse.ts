import type { FlightSummary, Manifest } from '@flight-companion/contracts';
import { verifyFlight, type Verification } from '@flight-companion/fdr-store';
import {
  clockOffsetOf,
  LatchedFilter,
  manifestOf,
  readBlocks,
  shiftedTime,
  type Message,
} from '@flight-companion/fdr-store/internal';
import type { ReportData } from '../web/report-data.js';
import { counted } from '../web/units.js';
import { Marks } from './marks.js';
import { BUILTIN_KINDS, SystemTimeline } from './system-timeline.js';
import { MAX_FIELDS, MAX_FIELDS_A_KIND, MAX_KINDS, UserKinds } from './user-kinds.js';

const MAX_PROBLEMS = 50;
const MIN_RANGE_S = 0.01;
/** Verifying, finding the time range, the built-in records, and the user's, as shares of the work. */
const PASS_STARTS = [0, 0.15, 0.25, 0.35, 1] as const;

export interface Analysis {
  readonly summary: FlightSummary;
  readonly data: ReportData;
  readonly warnings: SystemTimeline['listedWarnings'];
}

/** Reads a flight in several passes, because a record's side is known only once all throttle spans are. */
export async function analyseFlight(
  path: string,
  onProgress?: (fraction: number) => void,
): Promise<Analysis> {
  const progressOf = (pass: 0 | 1 | 2 | 3) => (fraction: number) =>
    onProgress?.(PASS_STARTS[pass] + fraction * ((PASS_STARTS[pass + 1] ?? 1) - PASS_STARTS[pass]));
  const manifest = manifestOf(path);
  const verification = verifyFlight(path, { onProgress: progressOf(0) });
  let originNs = manifest && BigInt(Date.parse(manifest.started_at)) * 1_000_000n;
  const walk = async (pass: 1 | 2 | 3, visit: (message: Message, seconds: number) => void) => {
    const latched = new LatchedFilter();
    // Verification has already named any damage.
    for await (const block of readBlocks(path, { onDamage: () => undefined, onProgress: progressOf(pass) }))
      block((message) => {
        if (latched.isNew(message))
          visit(message, Number(message.epochNs - (originNs ??= message.epochNs)) / 1e9);
      });
  };

  let [firstS, lastS, records, unreadable, setApart] = [0, 0, 0, 0, 0];
  await walk(1, (_, seconds) => {
    firstS = Math.min(firstS, seconds);
    lastS = Math.max(lastS, seconds);
    records++;
  });
  const duration_s = Math.max(lastS, manifest?.duration_s ?? 0);
  const range: [number, number] = [firstS, Math.max(duration_s, firstS + MIN_RANGE_S)];
  const timeline = new SystemTimeline(range);
  // An open flight may have grown since the first pass.
  await walk(2, (message, seconds) => {
    const { kind, isOwn, isOtherClock } = message.channel;
    if (isOtherClock) setApart++;
    else if (
      isOwn &&
      seconds <= lastS &&
      timeline.wants(kind) &&
      !timeline.add(kind, seconds, payloadOf(message))
    )
      unreadable++;
  });
  const throttle = timeline.throttle();
  const kinds = new UserKinds(range, throttle);
  const marks = new Marks();
  await walk(3, (message, seconds) => {
    const { kind, producerId, isOwn, isOtherClock } = message.channel;
    if (seconds > lastS || isOtherClock || (isOwn && BUILTIN_KINDS.has(kind))) return;
    const payload = payloadOf(message);
    if (!marks.add(kind, seconds, producerId, payload)) kinds.add(kind, seconds, payload);
  });

  const leftOut = [
    unreadable > 0 && `${counted(unreadable, 'built-in record')} could not be understood.`,
    setApart > 0 &&
      `The charts and the table leave out ${counted(setApart, 'record')} dated by another clock, such as an earlier boot's. "companion flights export" has them.`,
    kinds.isCut &&
      `The report shows at most ${MAX_KINDS} kinds and ${MAX_FIELDS} fields, and ${MAX_FIELDS_A_KIND} of one kind. "companion flights export" has the rest.`,
  ].filter((each) => each !== false);
  const identity = manifest ?? timeline.header;
  const summary: FlightSummary = {
    path,
    flight_number: identity?.flight_number ?? null,
    started_at: identity ? shiftedTime(identity.started_at, clockOffsetOf(path, manifest)) : null,
    hostname: identity?.hostname ?? null,
    simulated: identity?.simulated ?? false,
    replayed: identity?.replayed ?? false,
    outcome: (manifest ?? timeline.footer)?.outcome ?? null,
    exit_reason: (manifest ?? timeline.footer)?.exit_reason ?? null,
    recovered: manifest?.recovered ?? false,
    duration_s,
    records,
    ...judgeIntegrity(verification, manifest, timeline, leftOut),
    throttled_s: throttle.secondsOf('bad'),
    unknown_s: Math.min(duration_s, throttle.secondsOf('unknown')),
    throttle_episodes: throttle.spans.filter((span) => span[2] === 'bad').length,
    peak_cpu_temp_c: timeline.peaks.cpu,
    peak_gpu_temp_c: timeline.peaks.gpu,
    warnings: timeline.warnings,
    silences: timeline.silences.listed,
    mark_count: marks.count,
    marks: marks.inOrder(),
    fault_count: timeline.faults.count,
    faults: timeline.faults.listed,
    kinds: kinds.summary(),
  };
  const thermal = [
    timeline.cpu.pack('', 'cpu'),
    timeline.gpu.pack('', 'gpu'),
    timeline.clock.pack('', 'clock'),
  ] as const;
  return {
    summary,
    data: { range, lanes: timeline.lanes(throttle), marks: marks.spans(), thermal, ...kinds.charts() },
    warnings: timeline.listedWarnings,
  };
}

function payloadOf(message: Message): unknown {
  try {
    return message.channel.encoding === 'json' ? JSON.parse(message.payload().toString()) : undefined;
  } catch {
    return undefined;
  }
}

function judgeIntegrity(
  { ok, problems, bundle_status }: Verification,
  manifest: Manifest | undefined,
  { lost: lostInRecords, unreadRings }: SystemTimeline,
  leftOut: string[],
) {
  const isOpen = bundle_status === 'open' || bundle_status === 'finalizing';
  // What a full ring dropped is in the producers' totals already.
  const losses = manifest?.losses.filter(({ cause }) => cause !== 'ring_overrun') ?? [];
  const lostInTotals =
    manifest?.producers.reduce((sum, { dropped, refused }) => sum + dropped + refused, 0) ?? 0;
  const deleted = manifest?.deleted_segments ?? 0;
  const all = [
    ...leftOut,
    ...(deleted > 0 ? [`Retention deleted the first ${counted(deleted, 'segment')} of this flight.`] : []),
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
    records_lost:
      Math.max(lostInTotals, lostInRecords) + losses.reduce((sum, { records }) => sum + (records ?? 0), 0),
    is_loss_known:
      ok && deleted === 0 && unreadRings.length === 0 && losses.every(({ records }) => records !== null),
  } as const;
}
