import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { runtimeDir, systemTest, tempDir, TestProcess } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { C_CLIENT, compiled, INCLUDE, objectsOf, programPath, run } from './builds.fixture.js';
import { accountFor, flightOf, startRecorder } from './flight.fixture.js';
import { LANGUAGES, startPuppet } from './puppets.fixture.js';

const ARM64 = ['gcc-aarch64-linux-gnu', 'qemu-user-static'];

for (const [variant, needs] of Object.entries({ address: ['cc'], arm64: ARM64 })) {
  systemTest(
    `each macro records its member, and each mistake is explained and counted (${variant})`,
    needs,
    async () => {
      const flight = await flightOf(await compiled(programPath('fields.c'), variant));
      const boxes = [
        { centre: { x: 1, y: 2 }, label: 'pad' },
        { centre: { x: 3, y: 4 }, label: '' },
      ];
      expect(flight.payloads('/everything')).toEqual([
        {
          '"full"\n\\温度': 'abc',
          cut: 'a\uFFFD"',
          absent: null,
          names: ['left', null],
          rows: ['ab', 'c'],
          matrix: [
            [1, 2],
            [3, 4],
          ],
          odd: ['NaN', '-Infinity', 1e-30],
          mode: 3,
          dirty: true,
          corners: [
            { x: 0.1, y: 0.2 },
            { x: 0.3, y: 16_777_216 },
          ],
          boxes,
          cells: [7, 8],
          found: boxes,
          jpeg: '/9g=',
          slice: 'ok',
          'corners[1].y': 16_777_216,
        },
      ]);
      expect(flight.of('/everything')[0].schema.properties).toMatchObject({
        matrix: { type: 'array', maxItems: 2, items: { type: 'array', items: { type: 'number' } } },
        jpeg: { type: 'string', contentEncoding: 'base64' },
        mode: { type: 'integer' },
      });
      expect(flight.payloads('packed')).toEqual([{ id: 1, text: 't', value: 0.5 }]);
      expect(flight.payloads('blob').map(({ bytes }) => Buffer.from(bytes, 'base64').length)).toEqual([
        996, 0,
      ]);
      expect(flight.refused('fields')).toBe(21);
      expect(flight.stdout.trim().split('\n')).toEqual(
        [
          /^1 bad: wide is no bool/,
          /^1 bad: pointer .*FC_LIST/,
          /^1 bad: place .*FC_STRUCT/,
          /^1 bad: pointer has no count/,
          /^1 bad: elsewhere has no count/,
          /^7 bad takes 1600 bytes.*raise the capacity/,
          /^1 bad: the record has a field of another struct/,
          /^1 bad: corners has a field .*FC_STRUCT_ARRAY/,
          /^1 bad: x is listed twice/,
          /^1 bad: centre is nested too deep/,
          /^1 bad: the record has no fields/,
          /^1 A kind's name .*found "a b"/,
          /^1 bad: expected_period_ms/,
          /^1 A producer id .*found "..\/up"/,
          /^1 .*is the recorder's/,
          /^1 capacity_bytes: .*found 10/,
          /^3 Cannot use the runtime directory \/dev\/null\/run: Not a directory/,
        ].map((pattern) => expect.stringMatching(pattern)),
      );
    },
  );
}

systemTest(
  'the C++ header records classes and containers, and a kind keeps its ring open',
  ['g++'],
  async () => {
    const flight = await flightOf(
      await compiled(programPath('typed.cpp'), 'address', '-O0', '-fno-exceptions', '-ffast-math'),
    );
    expect(flight.of('everything').map(({ captured_mono_ns }) => captured_mono_ns)).toEqual([5000]);
    expect(flight.payloads('everything')[0]).toEqual({
      stamp_ns: '18446744073709551615',
      mode: 1,
      fixed: -1,
      frame: '温\0度',
      view: 'view',
      pointer: 'c',
      buffer: 'ab',
      matrix: [
        [1, 2],
        [3, 4],
      ],
      rows: [[0.1], [0.2]],
      empty: [],
      modes: [1],
      words: [['a', 'b'], []],
      unknown: null,
      letter: 65,
      numbers: [255],
      jpeg: '/w==',
      raw: '/w==',
      origin: { x: 1 },
      path: [
        { x: 1, y: 2 },
        { x: 3, y: 4 },
      ],
      boxes: [
        { label: 'pad', centre: { x: 5, y: 6 } },
        { label: '', centre: null },
      ],
    });
    expect(flight.payloads('plain')).toEqual([
      { mode: 1, name: 'abc', text: 't', rows: [[1, 2]], list: [0.5] },
    ]);
    expect(flight.stdout).toMatch(/^The producer id typed is already open/);
  },
);

async function tryRule(rule, variant) {
  const flight = await flightOf([...(await compiled(programPath('rules.c'), variant)), rule]);
  expect([accountFor(flight, 'rules'), flight.refused('rules')]).toEqual(JSON.parse(flight.stdout));
  const samples = [...flight.payloads('sample'), ...flight.payloads('own')];
  expect(samples.filter(({ n, negated, text }) => n + negated !== 0 || text !== 'text')).toEqual([]);
  return flight;
}

systemTest(
  'threads that share a client or have their own have no data race, and each record is kept or counted',
  ['cc'],
  async () => {
    const flight = await tryRule('threads', 'thread');
    expect(['a', 'b', 'c'].map((id) => accountFor(flight, id))).toEqual([5000, 5000, 5000]);
  },
);

systemTest(
  'a signal handler may publish, and is refused only when it interrupts a publish',
  ['cc'],
  async () => {
    expect((await tryRule('signals', 'plain')).payloads('records_refused').at(-1).last_reason).toMatch(
      /^sample: Another thread/,
    );
  },
);

systemTest(
  "a forked child is refused, opens its own client, and holds none of its parent's locks",
  ['cc'],
  async () => {
    const flight = await tryRule('fork', 'address');
    expect(flight.payloads('sample').length).toBe(1);
    expect(flight.of('own')[0].producer_id).toBe('child');
  },
);

systemTest('a signal handler that forks during open does not hang', ['cc'], () =>
  tryRule('fork-in-handler', 'plain'),
);

systemTest('a cancelled thread finishes each call first, and leaves no lock held', ['cc'], async () => {
  expect(accountFor(await tryRule('cancel', 'plain'), 'cancelled')).toBe(1);
});

systemTest('a closed standard stream is never given to a ring', ['cc'], () => tryRule('streams', 'address'));

systemTest('a kind with an expected period is missed, unless its client was closed', ['cc'], async () => {
  expect((await tryRule('options', 'address')).payloads('kind_silent')).toMatchObject([
    { producer_id: 'rules', kind: 'sample', expected_period_ms: 12.5 },
  ]);
});

systemTest(
  'publish makes no system call and takes no page fault, and calls nothing that allocates or locks',
  ['cc'],
  async () => {
    await tryRule('real-time', 'plain');
    const objects = (await objectsOf('plain')).filter((path) =>
      /\/(publish|ring_writer|hashes)\.o$/.test(path),
    );
    const called = new Set(
      (await run('nm', ['--undefined-only', ...objects])).match(
        /(?<= U )(?!fc_|_GLOBAL|__stack_chk|__aarch64)\w+/g,
      ),
    );
    expect(['clock_gettime', 'memcmp', 'memcpy', 'memmove', 'strnlen']).toEqual(
      expect.arrayContaining([...called]),
    );
    expect(objects.length).toBe(3);
    expect(called.has('clock_gettime')).toBe(true);
  },
);

systemTest(
  'a kill at any instruction of publish leaves whole records and exact counts, and the next process carries on',
  ['cc'],
  async () => {
    const [program] = await compiled(programPath('single_step.c'), 'plain');
    const dir = runtimeDir();
    const puppet = await startPuppet(LANGUAGES.C, dir);
    const expected = new Map();
    for (const policy of ['drop_oldest', 'drop_newest']) {
      const states = tempDir();
      await run(program, [policy, states]);
      const names = readdirSync(states).filter((name) => name !== 'run');
      expect(names.length).toBeGreaterThan(12);
      for (const id of names.flatMap((name) => [`${policy}.${name}.left`, `${policy}.${name}.resumed`])) {
        const ring = readFileSync(join(states, id.split('.')[1]));
        ring.writeUInt32LE(expected.size, 24);
        ring.write(id, 80);
        ring.writeUInt32LE(crc32(ring.subarray(0, 252)), 252);
        writeFileSync(join(dir, `${id}@0.ring`), ring.subarray(0, -4));
        const isResumed = id.endsWith('resumed');
        if (isResumed)
          for (const order of [`open ${id} 1024 ${policy}`, 'small 1', 'close']) await puppet.ask(order);
        expected.set(id, ring.readUInt32LE(ring.length - 4) + Number(isResumed));
      }
    }
    expect(readdirSync(dir).filter((name) => name.includes('@1'))).toEqual([]);
    const flight = await (await startRecorder(dir))();
    // The call that was interrupted may or may not have got there.
    for (const [id, returned] of expected) expect(accountFor(flight, id) - returned, id).toBeOneOf([0, 1]);
    expect(
      flight
        .of('mixed')
        .filter(({ seq, payload: { n, text } }) => n !== seq + 25 || text !== 'x'.repeat(n % 40)),
    ).toEqual([]);
  },
);

systemTest(
  'the orderings hold in the C11 memory model, and fail there when one is relaxed',
  ['g++', 'relacy-dev'],
  async () => {
    const model = join(tempDir(), 'model');
    await run('g++', [
      '-std=c++11',
      '-O1',
      '-w',
      `-I${C_CLIENT}/src`,
      programPath('orderings.cpp'),
      '-o',
      model,
    ]);
    await run(model, []);
    const lines = readFileSync(`${C_CLIENT}/src/orderings.h`, 'utf8').split('\n');
    const ordered = [...lines.keys()].filter((at) =>
      /memory_order_(acquire|release|seq_cst)/.test(lines[at]),
    );
    const harmless = [];
    for (const at of ordered)
      if ((await new TestProcess(model, [String(at + 1)]).exited) === 0) harmless.push(lines[at - 1]);
    // A drop's second fence also does the work of its first.
    expect(ordered.length).toBe(11);
    expect(harmless).toEqual([expect.stringContaining('void fc_commit_drop')]);
  },
);

systemTest(
  'on arm64, the head is a release store, and the tail and a drop have their barriers',
  ARM64,
  async () => {
    const assembly = (name) =>
      run('aarch64-linux-gnu-gcc', ['-O2', '-S', '-o', '-', INCLUDE, `${C_CLIENT}/src/${name}`]);
    const bodyOf = (text, name) => new RegExp(`^${name}:[^]*?\\.size`, 'm').exec(text)[0];
    expect(bodyOf(await assembly('publish.c'), 'fc_fdr_publish')).toMatch(/\bstlr\b/);
    expect(
      bodyOf(await assembly('ring_writer.c'), 'fc_make_room_or_drop').match(/dmb\s+ish\b/g).length,
    ).toBeGreaterThanOrEqual(3);
  },
);
