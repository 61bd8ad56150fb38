import { incidentOf, type Incident, type SystemEvent } from '@flight-companion/contracts';

/** The source of each type of event that is an incident. A healthy board also unplugs devices and limits its current. */
const SOURCES = new Map([
  ['kernel_oops', 'kernel'],
  ['hung_task', 'kernel'],
  ['cpu_stall', 'kernel'],
  ['gpu_fault', 'kernel'],
  ['usb_error', 'kernel'],
  ['oom_kill', 'kernel'],
  ['segfault', 'kernel'],
  ['storage_error', 'board'],
  ['under_voltage', 'board'],
  ['over_temperature', 'board'],
]);
const CRASHED_PROGRAM = /^(?:traps: )?(.{1,64})\[(\d+)\]/;

function victimOf({ type, text, name, group, pid }: SystemEvent): {
  name: string | null;
  pid: number | null;
} {
  const [, crashed, crashedPid] = (type === 'segfault' ? CRASHED_PROGRAM.exec(text) : null) ?? [];
  return crashed === undefined ? { name: group ?? name, pid } : { name: crashed, pid: Number(crashedPid) };
}

/** Undefined for the end of a worker's own process, which its supervisor tells of. */
export function incidentOfEvent(event: SystemEvent, workerPids: ReadonlySet<number>): Incident | undefined {
  const source = SOURCES.get(event.type);
  const victim = victimOf(event);
  if (source === undefined || (victim.pid !== null && workerPids.has(victim.pid))) return undefined;
  return incidentOf(event.type, victim.name ?? source, event.text);
}
