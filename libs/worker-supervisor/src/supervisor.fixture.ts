import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { memoryLogger, runtimeDir, tempDir, waitFor } from '@flight-companion/test-support';
import { onTestFinished } from 'vitest';
import { SupervisorClient } from './client.js';
import { WorkerSupervisor } from './index.js';

export const python = (source) => [
  'python3',
  '-c',
  `import os, sys, time\nfrom flight_companion import Worker\n${source}`,
];
export const plain = (source, ...args) => ({ handshake: false, command: ['sh', '-c', source, ...args] });
export const pidsIn = (path) => waitFor(() => readFileSync(path, 'utf8').match(/\d+/g)?.map(Number));
export const range = (length, first = 0) => Array.from({ length }, (_, index) => first + index);

/** A real supervisor with a client. The first worker is named `w` unless it says otherwise. */
export async function startSupervisor(workers, { config, ...options } = {}) {
  const records = [];
  globalThis.publishedRecords = records;
  const logger = memoryLogger();
  const dir = runtimeDir();
  const fdr = {
    sinkFor: (id) => ({
      url: new URL('./sink.fixture.js', import.meta.url).href,
      name: 'openSink',
      options: id,
    }),
  };
  const settings = { database: join(tempDir(), 'runs.sqlite'), ...config };
  const supervisor = await WorkerSupervisor.start({
    workers: workers.map((each) => ({ name: 'w', ...each })),
    runtimeDir: dir,
    config: settings,
    fdr,
    logger,
    ...options,
  });
  const client = new SupervisorClient(dir);
  onTestFinished(async () => {
    client.close();
    await supervisor.stop();
  });
  const run = (name = 'w') => supervisor.runs().find(({ worker }) => worker === name);
  return {
    supervisor,
    client,
    logger,
    dir,
    run,
    database: settings.database,
    until: (state, name) => waitFor(() => run(name).state === state && run(name), 40_000),
    payloads: (kind) => records.filter((record) => record.kind === kind).map(({ payload }) => payload),
    refusals: () => records.filter(({ refusal }) => refusal !== undefined),
    path: (name) =>
      run(name)
        .timeline.map(({ to }) => to)
        .join(' '),
    async steps(...args) {
      const steps = [];
      for await (const batch of client.steps(...args)) steps.push(...batch);
      return steps;
    },
  };
}
