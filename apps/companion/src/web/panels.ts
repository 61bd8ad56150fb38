// The status as tables. The page and `companion status` both show these.
import type { CompanionStatus } from '@flight-companion/contracts';
import { flightTitleOf, note, type Note } from './health.js';
import { byteSize, count, duration, measured } from './units.js';

export type Cell = string | Note;

export interface Panel {
  readonly title: string;
  readonly facts?: readonly (readonly [string, Cell])[];
  readonly head: readonly string[];
  readonly rows: readonly (readonly Cell[])[];
}

const STALE_REPORT_S = 3;
const badCount = (value: number): Cell => (value > 0 ? note('warn', count(value)) : '0');

function thermalPanel({ thermal }: CompanionStatus): Panel {
  const facts = [
    ['CPU', measured(thermal.cpu_temp_c, '°C')],
    ['GPU', measured(thermal.gpu_temp_c, '°C')],
    ['Clock', measured(thermal.measured_clock_mhz, 'MHz', 0)],
    ['Source', thermal.source ?? 'none'],
  ] as const;
  return { title: 'Board', facts, head: [], rows: [] };
}

function flightPanel({ recorder, saturation }: CompanionStatus): Panel {
  const isStale = recorder.report_age_s > STALE_REPORT_S;
  return {
    title: flightTitleOf(recorder),
    facts: [
      ['Size', byteSize(recorder.flight_bytes)],
      ['Disk left', recorder.disk_free_bytes === null ? 'unknown' : byteSize(recorder.disk_free_bytes)],
      ['Unsynced', saturation.band === 'no_data' ? 'unknown' : duration(saturation.oldest_unsynced_s ?? 0)],
      ...(isStale ? [['Totals are stale', note('warn', duration(recorder.report_age_s))] as const] : []),
    ],
    head: ['Producer', 'Recorded', 'Dropped', 'Refused'],
    rows: recorder.producers.map((each) => [
      each.producer_id,
      count(each.recorded),
      badCount(each.dropped),
      badCount(each.refused),
    ]),
  };
}

const workersPanel = ({ workers }: CompanionStatus): Panel => ({
  title: 'Workers',
  head: ['Worker', 'State', 'Resets', 'Why'],
  rows: workers.map((run) => {
    const tone =
      run.state === 'FAULT' || run.outcome === 'failed'
        ? 'bad'
        : run.is_starved || run.waits_for !== undefined
          ? 'warn'
          : run.state === 'EXEC'
            ? 'ok'
            : undefined;
    const state = [run.state, run.outcome, run.is_starved && 'starved'].filter(Boolean).join(', ');
    return [run.worker, tone ? note(tone, state) : state, badCount(run.resets), run.reason];
  }),
});

const batchPanel = ({ processors }: CompanionStatus): Panel => ({
  title: 'Batching',
  head: ['Processor', 'State', 'Done', 'Failed', 'Fill', 'Wait', 'Work'],
  rows: processors.map((each) => {
    const meanMs = (totalS: number) =>
      measured(each.batches > 0 ? (totalS / each.batches) * 1000 : null, 'ms');
    return [
      each.processor,
      note(
        each.is_healthy ? 'ok' : 'bad',
        each.is_healthy || each.state !== 'running' ? each.state : 'unhealthy',
      ),
      count(each.completed),
      badCount(each.failed + each.timed_out + each.rejected_queue_full + each.rejected_in_flight_cap),
      measured(each.fill_ratio === null ? null : each.fill_ratio * 100, '%', 0),
      meanMs(each.formation_total_s),
      meanMs(each.processing_total_s),
    ];
  }),
});

const warningsPanel = ({ warnings }: CompanionStatus): Panel => ({
  title: 'Recent warnings',
  head: ['UTC', 'Level', 'Message'],
  rows: warnings.map(({ ts, level, msg }) => [
    ts.slice(11, 19),
    note(level === 'ERROR' ? 'bad' : 'warn', level),
    msg,
  ]),
});

export const panelsOf = (status: CompanionStatus): Panel[] =>
  [thermalPanel, flightPanel, workersPanel, batchPanel, warningsPanel].map((panelOf) => panelOf(status));
