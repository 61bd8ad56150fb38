// A kernel with CONFIG_RT_GROUP_SCHED, as JetPack's, gives each cgroup of the cpu controller its own real-time budget,
// which is 0 until someone sets it. Docker's unit is enough to put every service into such a cgroup.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { attempt, cgroupName } from '@flight-companion/runtime';
import { warning, type Finding } from './findings.js';

const SERVICE_CGROUP = '/system.slice/companion.service';
const V1_MOUNTS = ['cpu,cpuacct', 'cpu'];

export interface KernelRoots {
  readonly procRoot: string;
  readonly sysfsRoot: string;
}

const read = (...parts: string[]) => attempt(() => readFileSync(join(...parts), 'latin1').trim());

/** A service that is not running has no cgroup, and will be in the nearest one above that exists, or below it. */
function nearestExisting(top: string, name: string): string {
  return name === '/' || existsSync(join(top, name)) ? name : nearestExisting(top, dirname(name));
}

/** The cgroup, of those that are named, in which real-time scheduling is refused. */
function refusingV1({ procRoot, sysfsRoot }: KernelRoots, isService: boolean): string | undefined {
  const top = V1_MOUNTS.map((name) => join(sysfsRoot, 'fs/cgroup', name)).find(existsSync);
  if (top === undefined) return undefined;
  const own = cgroupName('cpu_v1', read(procRoot, 'self/cgroup') ?? '') ?? '/';
  const hasNoBudget = (name: string) => read(top, name, 'cpu.rt_runtime_us') === '0';
  return [SERVICE_CGROUP, ...(isService ? [] : [own])]
    .map((name) => nearestExisting(top, name))
    .find(hasNoBudget);
}

/** Version 2 has no file for the budget, so nothing below its top has any. */
function refusesV2({ procRoot, sysfsRoot }: KernelRoots): boolean {
  const controllers = read(sysfsRoot, 'fs/cgroup/cgroup.subtree_control')?.split(' ') ?? [];
  if (!controllers.includes('cpu')) return false;
  const config = attempt(() => gunzipSync(readFileSync(join(procRoot, 'config.gz'))).toString()) ?? '';
  return (
    /^CONFIG_RT_GROUP_SCHED=y/m.test(config) && !/^CONFIG_RT_GROUP_SCHED_DEFAULT_DISABLED=y/m.test(config)
  );
}

/** For the service's workers and, unless the service is what is examined, for those of a run from this shell. */
export function realTimeFindings(roots: KernelRoots, isService: boolean): Finding[] {
  // Without a limit on real-time tasks, the kernel checks no budget.
  if (read(roots.procRoot, 'sys/kernel/sched_rt_runtime_us') === '-1') return [];
  const cgroup = refusingV1(roots, isService);
  if (cgroup === undefined && !refusesV2(roots)) return [];
  const where = cgroup === undefined ? 'no cgroup has a' : `the cgroup ${cgroup} has no`;
  return [
    warning(
      'real_time_refused',
      `The kernel will refuse real-time scheduling (SCHED_FIFO, SCHED_RR) to workers, because ${where} real-time budget (cpu.rt_runtime_us).`,
      'If a worker needs it, run "sudo sysctl kernel.sched_rt_runtime_us=-1", and put that setting into /etc/sysctl.d. A real-time thread that spins can then take a whole core.',
    ),
  ];
}
