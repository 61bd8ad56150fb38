import { Type, type Static } from '@sinclair/typebox';
import { Count, Exact, Nullable } from './fields.js';

const Measured = (description?: string) =>
  Nullable(Type.Number(), description === undefined ? {} : { description });
const Text = (description: string) => Nullable(Type.String(), { description });

/**
 * The board's load, memory, disk and power over one second. A value is null if the board does not have it, or
 * if it could not be read.
 */
export const VitalsSample = Exact({
  cpu_busy_pct: Measured('0 to 100, over all cores. Waiting for I/O is not busy'),
  cpu_busiest_core_pct: Measured(),
  gpu_busy_pct: Measured(),
  mem_available_bytes: Measured('What programs can still get without swapping'),
  mem_total_bytes: Measured(),
  swap_used_bytes: Measured(),
  swap_total_bytes: Measured(),
  cpu_pressure_pct: Measured('The share of the time in which some task waited for a core'),
  mem_pressure_pct: Measured('The same for memory'),
  io_pressure_pct: Measured('The same for a disk'),
  disk_latency_ms: Measured(
    "The mean of the disk's requests, or how long it has completed none. Null while it is idle",
  ),
  disk_busy_pct: Measured(),
  input_voltage_v: Measured("At the module's input. Behind a regulator, that is not the battery"),
  input_power_w: Measured(),
  rails: Type.Array(Exact({ name: Type.String(), voltage_v: Measured(), power_w: Measured() })),
  is_under_voltage: Nullable(Type.Boolean()),
  is_over_current: Nullable(Type.Boolean(), { description: 'A counter has risen since the sample before' }),
  fan_rpm: Measured(),
});
export type VitalsSample = Static<typeof VitalsSample>;

/** The CPU and memory use of one watched process, together with all the processes that it has started. */
export const ProcessVitals = Exact({
  name: Type.String(),
  pid: Count(),
  processes: Count(),
  cpu_pct: Measured('100 is one whole core'),
  rss_bytes: Count('The sum, in which a shared page counts for each process'),
});
export type ProcessVitals = Static<typeof ProcessVitals>;

const kernel_time_s = Measured("Since the boot, by the kernel's own clock. Null if it is not from the log");
const count = Count('How many it stands for. Above 1, the earlier ones were over the rate limit');

/** Something notable that happened to the board, such as the kernel killing a process for lack of memory. */
export const SystemEvent = Exact({
  type: Type.String({ description: 'Such as oom_kill. Later releases may add types' }),
  text: Type.String(),
  kernel_time_s,
  count,
  pid: Nullable(Count(), { description: 'Of the process that was killed for memory' }),
  name: Text("The kernel's name for it"),
  group: Text('The name of the worker, or of the companion, that it belonged to'),
});
export type SystemEvent = Static<typeof SystemEvent>;

export const KernelMessage = Exact({
  level: Count('From 0, an emergency, to 4, a warning'),
  text: Type.String(),
  kernel_time_s,
  count,
});

/** Why the board last reset, its power mode, and what the kernel has saved of earlier crashes. */
export const SystemBoot = Exact({
  boot_id: Text('The same for all flights of one boot'),
  reset_reason: Text("The board's own word"),
  reset_cause: Text(
    'What that word means: power_on, software, software_or_watchdog, watchdog, over_temperature, supply or wake',
  ),
  power_mode: Text("A Jetson's nvpmodel mode"),
  pstore: Type.Array(
    Exact({
      file: Type.String(),
      is_panic: Type.Boolean({ description: 'False for an oops, which the kernel may have survived' }),
      headline: Text('The line that names the fault'),
      text: Type.String({ description: 'Its last lines' }),
    }),
    { description: 'What the kernel has saved of its crashes. A record can be many boots old' },
  ),
  is_pstore_complete: Type.Boolean({ description: 'False if some of it could not be read' }),
  has_kernel_log: Type.Boolean({ description: "False if the kernel's log could not be opened" }),
});
export type SystemBoot = Static<typeof SystemBoot>;

const open = { additionalProperties: true };

/** The board's latest sample and events, and which sensors cannot be read. Later releases may add fields. */
export const VitalsStatus = Type.Object({
  sample: Nullable(Type.Object(VitalsSample.properties, open), {
    description: 'Null if there is none from the last 3 s',
  }),
  processes: Type.Array(Type.Object(ProcessVitals.properties, open)),
  reset_reason: SystemBoot.properties.reset_reason,
  power_mode: SystemBoot.properties.power_mode,
  event_counts: Type.Record(Type.String(), Count(), { description: 'By type, since the start' }),
  events: Type.Array(Type.Object({ ...SystemEvent.properties, age_s: Type.Number() }, open), {
    description: 'The latest three of each type, newest first',
  }),
  problems: Type.Array(Type.Object({ code: Type.String(), problem: Type.String(), fix: Type.String() }), {
    description: 'What cannot be read, although the board has it',
  }),
});
export type VitalsStatus = Static<typeof VitalsStatus>;
