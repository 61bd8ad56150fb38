import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileValidator, Run } from '@flight-companion/contracts';
import { childRunning, isAlive, systemTest, tempDir, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { pidsIn, plain, python, startSupervisor } from './supervisor.fixture.js';

test('a plain program runs unchanged, with no shell, and each transition is logged, recorded and in the timeline', async () => {
  const { until, logger, payloads, path, client, dir } = await startSupervisor([
    { ...plain('echo "$0 $GREETING $PYTHONUNBUFFERED" > /dev/stderr', '$(id); *'), env: { GREETING: 'hi' } },
  ]);
  const run = await until('TERM');
  expect(path()).toBe('INIT HSHK RDY EXEC TERM');
  expect(run.outcome).toBe('completed');
  expect(logger.of('worker.output')[0].msg).toBe('$(id); * hi 1');
  expect(payloads('worker.transition')).toEqual(
    run.timeline.map((step) => ({ worker: 'w', run_id: run.run_id, ...step })),
  );
  expect(logger.lines.map(({ kind }) => kind)).toEqual(
    expect.arrayContaining([
      'worker.submitted',
      'worker.handshaking',
      'worker.ready',
      'worker.executing',
      'worker.terminated',
    ]),
  );
  expect(compileValidator(Run).parse((await client.list()).runs[0], 'run')).toEqual(run);
  expect(statSync(join(dir, 'workers.sock')).mode & 0o777).toBe(0o660);
});

systemTest(
  'messy output: records keep their values, text is logged, and a line over the limit is counted',
  ['python3'],
  async () => {
    const source = String.raw`
out = sys.stdout.buffer
record = lambda payload: b'{"type":"record","kind":"k","payload":' + payload + b'}'
out.write(b'\xef\xbb\xbf' + record(b'{"n":1}') + b'\r\nBanner \xff\xfe\n 10%\r 99%\r')
out.write(record(b'{"n":NaN,"m":-Infinity,"id":18446744073709551615}') + b'\n')
out.write(record(b'{"s":"' + b'NaN ' * 125000 + b'"}') + b'\n' + record(b'"' + b'x' * 1100000 + b'"') + b'\n')
out.write(record('{"s":"温"}'.encode()))`;
    const { until, payloads, logger } = await startSupervisor([
      { handshake: false, command: python(source) },
    ]);
    expect(await until('TERM')).toMatchObject({ records: 4, rejected: 1 });
    expect(payloads('k')).toEqual([
      { n: 1 },
      { n: NaN, m: -Infinity, id: '18446744073709551615' },
      { s: 'NaN '.repeat(125_000) },
      { s: '温' },
    ]);
    expect(logger.of('worker.output').map(({ msg }) => msg)).toEqual(['Banner \uFFFD\uFFFD', ' 10%', ' 99%']);
  },
);

test('telemetry before the handshake is rejected, and no handshake is a fault', async () => {
  const { until, path } = await startSupervisor([
    {
      ...plain(`echo '{"type":"step","step_index":0}'; sleep 100`),
      handshake: true,
      handshake_timeout_s: 1,
      restart: 'never',
    },
  ]);
  expect(await until('TERM')).toMatchObject({
    outcome: 'failed',
    reason: 'no handshake within 1 s; if it needs longer to load, raise handshake_timeout_s',
    steps: 0,
    rejected: 1,
  });
  expect(path()).toBe('INIT HSHK FAULT TERM');
});

systemTest(
  'a crash and a hang each lead to a reset from the last checkpoint, with the same seed',
  ['python3'],
  async () => {
    const source = `w = Worker()
launch = int(w.last_checkpoint or 0)
w.step(launch, observation=[w.seed, int(os.environ["COMPANION_SEED"])])
w.checkpoint(str(launch + 1))
if launch == 0: os._exit(3)
if launch == 1: time.sleep(1000)`;
    const { until, path, steps } = await startSupervisor([
      { command: python(source), heartbeat_timeout_s: 2, reset_backoff_s: 0.01, stop_timeout_s: 0.1 },
    ]);
    const { outcome, seed, timeline } = await until('TERM');
    expect(outcome).toBe('completed');
    expect(path()).toBe('INIT HSHK RDY EXEC FAULT RDY EXEC FAULT RDY EXEC TERM');
    expect(timeline.filter(({ to }) => to === 'FAULT').map(({ reason }) => reason)).toEqual([
      'it exited with code 3',
      'no heartbeat for 2 s; if it loads or computes for that long, raise heartbeat_timeout_s',
    ]);
    expect(await steps('w')).toMatchObject(
      [0, 1, 2].map((step_index) => ({ seq: step_index + 1, step_index, observation: [seed, seed] })),
    );
  },
);

systemTest(
  'pause and resume reach the worker with their correlation ids, and a repeated reset acts once',
  ['python3'],
  async () => {
    const { until, client, run, logger } = await startSupervisor([
      { command: python('w = Worker()\nwhile w.running():\n  w.step(0)\n  time.sleep(0.002)') },
    ]);
    await until('EXEC');
    expect((await client.command('pause', 'w', 'p1')).timeline.at(-1)).toMatchObject({
      to: 'PAUSE',
      correlation_id: 'p1',
    });
    await waitFor(() => logger.of('worker.acknowledged').some(({ kv }) => kv.correlation_id === 'p1'));
    const { steps } = run();
    await client.health();
    expect((await client.command('resume', 'w')).steps).toBe(steps);
    await waitFor(() => run().steps > steps);

    await Promise.all(['r1', 'r2'].map((id) => client.command('reset', 'w', id)));
    await waitFor(() => run().resets > 0 && run().state === 'EXEC');
    expect(await client.command('reset', 'w', 'r1')).toMatchObject({ state: 'EXEC', resets: 1 });
    await client.command('cancel', 'w');
    await expect(client.command('pause', 'w')).rejects.toMatchObject({ code: 'illegal_transition' });
  },
);

test('a plain program is paused by a signal, and nothing in its group survives a cancel', async () => {
  const file = join(tempDir(), 'pids');
  const { client } = await startSupervisor([
    { ...plain('trap "" TERM; sleep 1000 & echo $$ $! > "$0"; wait', file), stop_timeout_s: 0.2 },
  ]);
  const pids = await pidsIn(file);
  await client.command('pause', 'w');
  await waitFor(() => pids.every((pid) => readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') T ')));
  expect(await client.command('cancel', 'w')).toMatchObject({ state: 'TERM', outcome: 'cancelled' });
  expect(pids.filter(isAlive)).toEqual([]);
});

test('a run waits for its capability and its GPU slot, which comes back only when the process is gone', async () => {
  const file = join(tempDir(), 'pids');
  const second = {
    name: 'second',
    ...plain('kill -0 $(cat "$0") 2>/dev/null || echo "free $CUDA_VISIBLE_DEVICES"', file),
    gpus: 1,
    requires: ['internet'],
  };
  const holder = {
    ...plain('trap "" TERM; echo $$ > "$0"; exec sleep 1000', file),
    gpus: 1,
    stop_timeout_s: 0.5,
  };
  const { client, run, until, supervisor, logger } = await startSupervisor([holder, second], {
    config: { gpu_slots: ['GPU-b'] },
  });
  expect(run('second')).toMatchObject({ state: 'INIT', reason: 'it waits for the capability internet' });
  supervisor.setCapabilities(['internet']);
  expect(run('second')).toMatchObject({ state: 'INIT', reason: 'it waits for 1 GPU slots' });
  await pidsIn(file);
  await client.command('cancel', 'w');
  await until('TERM', 'second');
  expect(logger.of('worker.output').map(({ msg }) => msg)).toEqual(['free GPU-b']);
});

test('only declared workers start, once for each correlation id, and the digest follows the settings and the seed', async () => {
  const { client, until } = await startSupervisor([{ ...plain('true'), autostart: false }]);
  await expect(client.submit('/bin/true')).rejects.toMatchObject({ code: 'not_found' });
  const watching = client.watch();
  const seen = watching.next();
  await client.health();
  const runs = [];
  for (const [seed, correlationId] of [
    [1, 'a'],
    [1, 'a'],
    [1, 'b'],
    [2, 'c'],
  ]) {
    await client.submit('w', { seed, correlationId });
    runs.push(await until('TERM'));
  }
  expect(['run_id', 'config_digest'].map((field) => new Set(runs.map((run) => run[field])).size)).toEqual([
    3, 2,
  ]);
  expect((await seen).value.worker).toBe('w');
  await watching.return();
});

systemTest('a Python worker follows the thermal state', ['python3'], async () => {
  let state = {
    cpu_temp_c: 50,
    gpu_temp_c: null,
    measured_clock_mhz: 1,
    thermal_throttle_active: false,
    is_throttle_known: true,
    is_telemetry_available: true,
    measured_at_ns: 1,
  };
  const source =
    'w = Worker()\nwhile w.running() and not w.thermal()["thermal_throttle_active"]: time.sleep(0.01)\nw.record("seen", w.thermal())';
  const { until, payloads } = await startSupervisor([{ command: python(source) }], {
    thermalState: () => state,
  });
  await until('EXEC');
  state = { ...state, thermal_throttle_active: true };
  await until('TERM');
  expect(payloads('seen')).toEqual([state]);
});

test('a guardian that is killed is reported and replaced', async () => {
  const { logger } = await startSupervisor([plain('sleep 1000')]);
  const first = await waitFor(() => childRunning('guardian-process'));
  process.kill(first, 'SIGKILL');
  expect(
    await waitFor(() => childRunning('guardian-process') !== first && childRunning('guardian-process')),
  ).toBeGreaterThan(0);
  expect(logger.of('worker.guardian_died')).toMatchObject([
    { level: 'WARN', msg: expect.stringContaining('SIGKILL') },
  ]);
});

systemTest(
  'a grpcio client, generated from the proto, works as a worker and gets the right status codes',
  ['python3-grpcio and python3-grpc-tools'],
  async () => {
    const script = join(tempDir(), 'worker.py');
    writeFileSync(script, readFileSync(join(import.meta.dirname, 'grpc/worker.fixture.py')));
    const { until, client, steps, logger, run } = await startSupervisor(
      [
        {
          command: ['/usr/bin/python3', script, join(import.meta.dirname, '../proto')],
          restart: 'never',
          handshake_timeout_s: 30,
          heartbeat_timeout_s: 30,
        },
      ],
      { config: { credits: 64 } },
    );
    await waitFor(() => run().episodes === 1 || run().state === 'TERM', 40_000);
    await client.command('pause', 'w', 'from-test').catch(() => undefined);
    const ended = await until('TERM');
    expect(
      ended,
      logger
        .of('worker.output')
        .map(({ msg }) => msg)
        .join('\n'),
    ).toMatchObject({ outcome: 'completed', steps: 2000, checkpoint: 'saved-from-test', rejected: 1 });
    const stored = await steps('w', 1998);
    expect(stored).toMatchObject([
      { seq: 1999 },
      {
        seq: 2000,
        reward: NaN,
        space_signature: { action: { kind: 'box', shape: [2] } },
        vector_metadata: { num_envs: 4, env_index: 3 },
      },
    ]);
  },
);
