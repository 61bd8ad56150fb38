// The status as tables. The page and `companion status` both show these.
import type { CompanionStatus } from '@flight-companion/contracts';
import { flightTitleOf, note, type Note } from './health.js';
import { flightSecondsOf } from './history.js';
import { byteSize, count, duration, measured, megabytes, moment } from './units.js';
import {
  autopilotInWords,
  clockWord,
  eventLabel,
  fixWord,
  inWords,
  levelWord,
  messageOf,
  STATE_WORDS,
} from './words.js';

export type Cell = string | Note;

export interface Panel {
  readonly title: string;
  readonly facts?: readonly (readonly [string, Cell])[];
  readonly head: readonly string[];
  readonly rows: readonly (readonly Cell[])[];
  /** Stands below the rows, and in place of "None." */
  readonly remark?: string | undefined;
  /** The columns that may wrap. Default: the first. */
  readonly text?: readonly number[];
}

const STALE_REPORT_S = 3;
const HELPER_TONES: Partial<Record<string, Note['tone']>> = { running: 'ok', starting: 'unknown' };
const SHOWN_SORTIES = 10;
const badCount = (value: number): Cell => (value > 0 ? note('warn', count(value)) : '0');

const known = (name: string, value: number | null | undefined, show: (value: number) => string) =>
  typeof value === 'number' ? [[name, show(value)] as const] : [];
const unit = (name: string, digits: number) => (value: number) => measured(value, name, digits);

/** A vital that the board does not have is left out. */
function boardPanel({ thermal, vitals }: CompanionStatus): Panel {
  const sample = vitals?.sample;
  const facts = [
    ['CPU', measured(thermal.cpu_temp_c, '°C')],
    ['GPU', measured(thermal.gpu_temp_c, '°C')],
    [clockWord(thermal.clock_owner), measured(thermal.measured_clock_mhz, 'MHz', 0)],
    ...known('CPU load', sample?.cpu_busy_pct, unit('%', 0)),
    ...known('Busiest core', sample?.cpu_busiest_core_pct, unit('%', 0)),
    ...known('GPU load', sample?.gpu_busy_pct, unit('%', 0)),
    ...known('Memory available', sample?.mem_available_bytes, megabytes),
    ...known('Swap used', sample?.swap_total_bytes === 0 ? null : sample?.swap_used_bytes, megabytes),
    ...known('Input', sample?.input_voltage_v, unit('V', 2)),
    ...known('Power', sample?.input_power_w, unit('W', 1)),
    ...known('Fan', sample?.fan_rpm, unit('rpm', 0)),
    ...known('Disk latency', sample?.disk_latency_ms, unit('ms', 1)),
    ...(vitals?.power_mode ? [['Power mode', vitals.power_mode] as const] : []),
    ['Thermal source', thermal.source ?? 'none'],
  ] as const;
  const remark = vitals?.problems.find(({ code }) => /^(rails|sensor)_/.test(code))?.problem;
  return { title: 'Board', facts, head: [], rows: [], remark };
}

function autopilotPanel(status: CompanionStatus): Panel | undefined {
  if (!status.autopilot) return undefined;
  const { battery, position, gps, traffic, is_simulated, is_read_only } = status.autopilot;
  const rows = (status.recorder.sorties ?? []).map(({ armed_at_s, disarmed_at_s }, index) => [
    String(index + 1),
    moment(armed_at_s, 0),
    disarmed_at_s === null ? 'not yet' : moment(disarmed_at_s, 0),
    duration((disarmed_at_s ?? flightSecondsOf(status)) - armed_at_s),
  ]);
  return {
    title: is_simulated ? 'Simulated autopilot' : 'Autopilot',
    facts: [
      ['State', autopilotInWords(status.autopilot)],
      ...known('Battery', battery?.voltage_v, unit('V', 1)),
      ...known('Battery left', battery?.remaining_pct, unit('%', 0)),
      ...known('Above home', position?.relative_alt_m, unit('m', 1)),
      ...known('GPS', gps?.fix_type, fixWord),
      ...known('Satellites', gps?.satellites, count),
      ['Bad frames', badCount(traffic.bad_frames)],
    ],
    head: ['Sortie', 'Armed', 'Disarmed', 'For'],
    rows: rows.slice(-SHOWN_SORTIES),
    remark: is_read_only ? 'The link is read only, so the pilot is told nothing.' : undefined,
  };
}

const processesPanel = ({ vitals }: CompanionStatus): Panel | undefined =>
  vitals && {
    title: 'Processes',
    head: ['Name', 'CPU, of one core', 'Memory'],
    rows: vitals.processes.map((each) => [
      each.name,
      measured(each.cpu_pct, '%', 0),
      megabytes(each.rss_bytes),
    ]),
  };

const eventsPanel = (status: CompanionStatus): Panel | undefined =>
  status.vitals && {
    title: 'Kernel events',
    remark: status.vitals.problems.find(({ code }) => code.startsWith('kernel_log'))?.problem,
    head: ['At', 'What', 'Message'],
    text: [2],
    rows: status.vitals.events.map(({ age_s, type, text, count: times }) => [
      moment(flightSecondsOf(status) - age_s, 0),
      note('bad', `${eventLabel(type)}${times > 1 ? `, ${count(times)} times` : ''}`),
      text,
    ]),
  };

function flightPanel({ recorder, saturation }: CompanionStatus): Panel {
  const isStale = recorder.report_age_s > STALE_REPORT_S;
  return {
    title: flightTitleOf(recorder),
    facts: [
      ['Size', byteSize(recorder.flight_bytes)],
      ['Disk left', recorder.disk_free_bytes === null ? 'unknown' : byteSize(recorder.disk_free_bytes)],
      [
        'Not yet on disk',
        saturation.band === 'no_data' ? 'unknown' : duration(saturation.oldest_unsynced_s ?? 0),
      ],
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
  text: [0, 3],
  rows: workers.map((run) => {
    const tone =
      run.state === 'FAULT' || run.outcome === 'failed'
        ? 'bad'
        : run.is_starved || run.waits_for !== undefined
          ? 'warn'
          : run.state === 'EXEC'
            ? 'ok'
            : undefined;
    const state = [run.outcome ?? STATE_WORDS[run.state], run.is_starved && 'starved']
      .filter(Boolean)
      .join(', ');
    return [run.worker, tone ? note(tone, state) : state, badCount(run.resets), inWords(run.reason)];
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

const helpersPanel = ({ helpers }: CompanionStatus): Panel | undefined =>
  helpers && {
    title: "The companion's helpers",
    head: ['Helper', 'State', 'Restarts', 'Why'],
    text: [0, 3],
    rows: helpers.map(({ name, type, state, restarts, reason }) => [
      `${name} ${type}`,
      note(HELPER_TONES[state] ?? 'bad', state.replace('_', ' ')),
      badCount(restarts),
      inWords(reason ?? ''),
    ]),
  };

const warningsPanel = (status: CompanionStatus): Panel => ({
  title: 'Recent warnings',
  head: ['At', 'What', 'Message'],
  text: [2],
  rows: status.warnings.map((warning) => [
    moment(flightSecondsOf(status) - (Date.parse(status.at) - Date.parse(warning.ts)) / 1000, 0),
    note(warning.level === 'ERROR' ? 'bad' : 'warn', levelWord(warning.level)),
    messageOf(warning),
  ]),
});

export const remarkOf = ({ remark, facts = [], rows }: Panel): string | undefined =>
  remark ?? (facts.length + rows.length === 0 ? 'None.' : undefined);

export const panelsOf = (status: CompanionStatus): Panel[] =>
  [
    boardPanel,
    flightPanel,
    autopilotPanel,
    processesPanel,
    workersPanel,
    batchPanel,
    eventsPanel,
    helpersPanel,
    warningsPanel,
  ].flatMap((panelOf) => panelOf(status) ?? []);
