import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { tempDir, writeTree } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { realTimeFindings } from './real-time.js';

const V1 = 'sys/fs/cgroup/cpu,cpuacct';
const TOP = { [`${V1}/cpu.rt_runtime_us`]: '950000' };
const WITH_DOCKER = { ...TOP, [`${V1}/system.slice/cpu.rt_runtime_us`]: '0' };
const IN_A_SESSION = {
  ...TOP,
  [`${V1}/user.slice/cpu.rt_runtime_us`]: '0',
  'proc/self/cgroup': '5:cpuset:/\n4:cpu,cpuacct:/user.slice\n',
};
const V2 = { 'sys/fs/cgroup/cgroup.subtree_control': 'cpuset cpu memory' };

function problemsOn(files, { isService = false, kernelConfig = '' } = {}) {
  const root = writeTree(tempDir(), { 'proc/self/cgroup': '0::/\n', ...files });
  writeFileSync(join(root, 'proc/config.gz'), gzipSync(kernelConfig));
  const roots = { procRoot: join(root, 'proc'), sysfsRoot: join(root, 'sys') };
  return realTimeFindings(roots, isService).map(({ problem }) => problem);
}

test.each([
  ["the service's slice has no budget", WITH_DOCKER, {}, '/system.slice has no'],
  ["this shell's cgroup has none", IN_A_SESSION, {}, '/user.slice has no'],
  ['version 2 has the cpu controller', V2, { kernelConfig: 'CONFIG_RT_GROUP_SCHED=y\n' }, 'no cgroup has'],
])('real-time scheduling is refused when %s', (_, files, options, cause) => {
  expect(problemsOn(files, options)).toEqual([expect.stringContaining(cause)]);
});

test.each([
  ['services are in the top cgroup', TOP, {}],
  ['the kernel has no budgets', { [`${V1}/system.slice/cpu.shares`]: '1024' }, {}],
  [
    'the service has been given one',
    { ...WITH_DOCKER, [`${V1}/system.slice/companion.service/cpu.rt_runtime_us`]: '1000' },
    {},
  ],
  ['the limit is off', { ...WITH_DOCKER, 'proc/sys/kernel/sched_rt_runtime_us': '-1' }, {}],
  ['only the shell that asks about the service has none', IN_A_SESSION, { isService: true }],
  ['version 2 runs on a kernel without them', V2, { kernelConfig: '# CONFIG_RT_GROUP_SCHED is not set\n' }],
])('it is not when %s', (_, files, options) => {
  expect(problemsOn(files, options)).toEqual([]);
});
