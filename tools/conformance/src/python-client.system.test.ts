import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileValidator, LogRecord } from '@flight-companion/contracts';
import { PYTHON, systemTest, tempDir } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect } from 'vitest';
import { FIXED_ADDRESSES, programPath, PYTHON_TOOLS, run, sanitizedPython } from './builds.fixture.js';
import { BIN, companion } from './companion.fixture.js';
import { flightOf, range } from './flight.fixture.js';

const NEEDS = [PYTHON_TOOLS];
const matching = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));
const python = (...args) => [...FIXED_ADDRESSES, PYTHON, ...args];
const scenario = async (...args) =>
  flightOf(python(programPath('scenarios.fixture.py'), ...args), await sanitizedPython());

systemTest("Python's own values are recorded", NEEDS, async () => {
  const flight = await scenario('values');
  expect(flight.of('/values')[0].captured_mono_ns).toBe(5000);
  expect(JSON.stringify(flight.payloads('/values')[0].ordered)).toBe('{"b":2,"a":1}');
  expect(flight.payloads('/values')[0]).toEqual({
    dataclass: { x: 1.5, y: [{ x: 2, y: null }] },
    named: { a: 1, b: 2 },
    ordered: { b: 2, a: 1 },
    ros: { frame_id: 'map' },
    keys: { 1: 'a', null: 'b', survey: 'c', '[1, 2]': 'd', '\\udcff': 'e', ['k'.repeat(300)]: 'f' },
    whole: [0, -(2 ** 31) - 1, '9223372036854775807', '18446744073709551615', `-1${'0'.repeat(30)}`],
    odd: ['NaN', '-Infinity', 5e-324],
    bytes: ['/w==', '/w==', '/w=='],
    arrays: [[0.1], [255], []],
    others: ['survey', [3], [0, 1], '2026-01-02', '0.1', '\\udcff\0🔥'],
  });
});

systemTest('the records that are largest as JSON are still decoded', NEEDS, async () => {
  const flight = await scenario('largest');
  expect(flight.payloads('overrun')).toEqual([]);
  const sizes = flight.payloads('largest').map((rows) => JSON.stringify(rows).length);
  expect(sizes).toHaveLength(4);
  expect(Math.max(...sizes)).toBeGreaterThan(23 * 2 ** 20);
});

systemTest(
  "NumPy's arrays and scalars are recorded, a float32 as its shortest decimal",
  [...NEEDS, 'python3-numpy'],
  async () => {
    const [{ payload, schema }] = (await scenario('arrays')).of('arrays');
    expect(payload).toEqual({
      scalars: [0.1, 0.5, 0.5, -1, '18446744073709551615', true],
      matrix: [
        [0, 0.1, 0.2],
        [0.3, 0.4, 0.5],
      ],
      transposed: [
        [0, 0.3],
        [0.1, 0.4],
        [0.2, 0.5],
      ],
      strided: [0.5, 0.3],
      swapped: [1, 256],
      flags: [true, false],
      alone: 2.5,
      empty: [[], []],
      masked: [1.5, null],
      table: [{ id: 1, score: 0.1 }],
      words: ['a', 'b'],
      complex: [{ real: 1, imag: 2 }],
      key: { 7: 0.25 },
    });
    expect(schema.properties.matrix).toEqual({
      type: 'array',
      items: { type: 'array', items: { type: ['number', 'null'] } },
    });
  },
);

systemTest(
  'a field that starts as 0 or None needs no new schema for a number, and endless keys use up no table',
  NEEDS,
  async () => {
    const flight = await scenario('shapes');
    const types = flight
      .of('pose')
      .map(({ schema }) => schema && Object.values(schema.properties).map(({ type }) => type[0]));
    expect(types).toEqual([
      ['number', 'number', 'number'],
      undefined,
      undefined,
      ['number', 'number', 'string'],
    ]);
    expect(flight.payloads('pose').map(Object.values)).toEqual([
      [0, null, null],
      [0.5, 12.5, null],
      [null, 3, null],
      [1, 4, 'pad'],
    ]);
    expect(flight.payloads('tracks').map(({ by_id }) => by_id)).toEqual(
      range(3000).map((n) => ({ [`id${n}`]: n })),
    );
    const schemas = flight.of('tracks').flatMap(({ schema }) => schema ?? []);
    expect(schemas.length).toBe(17);
    expect(schemas.at(-1).properties.late.type[0]).toBe('string');
    expect(flight.payloads('kind199')).toEqual([{ n: 199 }]);
  },
);

systemTest('any JSON comes back as it was, in kinds whose shapes keep changing', NEEDS, async () => {
  const key = fc.oneof(fc.constantFrom('a', 'b', '', '__proto__'), fc.string({ unit: 'binary' }));
  const value = fc.letrec((tie) => ({
    any: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(
        fc.constant(null),
        fc.boolean(),
        fc.maxSafeInteger(),
        fc.double({ min: -1e15, max: 1e15, noNaN: true }),
        key,
      ),
      fc.array(tie('any'), { maxLength: 4 }),
      fc.dictionary(key, tie('any'), { maxKeys: 4 }),
    ),
  })).any;
  const lines = fc
    .sample(fc.tuple(fc.constantFrom('k1', 'k2', 'k3', 'k4'), value), 2000)
    .map((record) => JSON.stringify(record));
  const file = join(tempDir(), 'given');
  writeFileSync(file, lines.join('\n'));
  const { records } = await scenario('given', file);
  expect(
    records
      .filter(({ producer_id }) => producer_id === 'py')
      .map(({ kind, payload }) => JSON.stringify([kind, payload])),
  ).toEqual(lines);
});

systemTest(
  'what cannot be recorded is refused with its cause, and counted, and only Ctrl-C is raised',
  NEEDS,
  async () => {
    const flight = await scenario('refusals');
    expect(flight.stdout.trimEnd().split('\n')).toEqual(
      matching(
        /^k: a value of type lock cannot be recorded. Convert/,
        /circular/,
        /over the limit of 1048552 bytes/,
        /two keys/,
        /the sensor is gone/,
        /captured_at_ns: .*found -1/,
        /found 'now'/,
        /A kind's name .*found "a b"/,
        /name is a str/,
        /^ $/,
        /cannot be copied/,
        /^producer_in_use The producer id py/,
        /^invalid_config overflow: .*'block'/,
        /^invalid_config capacity_bytes/,
        /^invalid_record_kind A kind's name/,
        /^invalid_config expected_period_ms/,
      ),
    );
    expect(flight.refused('py')).toBe(10);
    expect(flight.payloads('k')).toEqual([1]);
  },
);

systemTest('threads share a client, and each keeps its order', NEEDS, async () => {
  const shared = (await scenario('threads')).payloads('shared');
  for (const index of range(4))
    expect(shared.filter(({ thread }) => thread === index).map(({ point }) => point)).toEqual(
      range(3000).map((n) => ({ x: n, y: { [`t${index}n${Math.floor(n / 500)}`]: { x: 0 - n, y: null } } })),
    );
});

systemTest(
  "a payload that changes in mid-call is recorded as it was, and a signal handler's exception reaches the caller",
  NEEDS,
  async () => {
    const flight = await scenario('interruptions');
    expect(JSON.stringify(flight.payloads('k'))).toBe('[{"first":1,"list":[[],2],"last":3}]');
    expect(flight.stdout).toBe('raised\nraised\n');
    expect(flight.refused('py')).toBe(2);
  },
);

systemTest(
  "forked children record into rings of their own, and leave their parent's as it was",
  NEEDS,
  async () => {
    const flight = await scenario('forks');
    expect(
      flight.records
        .filter(({ producer_id }) => producer_id === 'py')
        .map(({ seq, payload }) => [seq, payload.n]),
    ).toEqual([
      [0, 0],
      [1, 1],
    ]);
    expect(
      flight
        .payloads('child')
        .map(({ n }) => n)
        .sort((a, b) => a - b),
    ).toEqual(range(50).flatMap((n) => [n, n]));
  },
);

systemTest('the logging handler sends warnings that the report counts', NEEDS, async () => {
  const flight = await scenario('logs');
  const logs = flight.payloads('log');
  expect(logs[0].kv).toEqual({
    file: expect.any(String),
    line: expect.any(Number),
    volts: 3.2,
    lock: expect.any(String),
  });
  expect(logs.map(compileValidator(LogRecord).explain)).toEqual([undefined, undefined, undefined]);
  expect(logs.map(({ level, component, msg }) => `${level} ${component} ${msg}`)).toEqual(
    matching(
      /^WARN vio lost 3 features$/,
      /^WARN vio '%d' could not be formatted/,
      /^ERROR vio diverged\nTraceback[^]*left out\] x+the cause$/,
    ),
  );
  expect(JSON.parse(await companion(['flights', 'report', flight.dir, '--json']))).toMatchObject({
    warnings: 3,
    problems: [],
  });
});

systemTest(
  'a kind with an expected period is missed after an exception, and not after an orderly end',
  NEEDS,
  async () => {
    expect((await scenario('endings')).payloads('kind_silent')).toMatchObject([
      { producer_id: 'crashed', expected_period_ms: 10 },
    ]);
  },
);

systemTest('publishing, refusing and defining leak no memory', NEEDS, () => scenario('leaks'));

systemTest(
  'a flight loads into pandas with its values as they were published, also from an export, and damage is said',
  [...NEEDS, 'python3-pandas'],
  async () => {
    const env = await sanitizedPython();
    const published = `[{"speed": float("nan"), "at": {"x.y": 1, "z": [0.5, float("inf")]}, "stamp": 2**63 - 1, "serial": "12345678901234567890", "raw": b"\\xff", "seq": "mine"},
    {"speed": 1.5, "stamp": -2**63, "serial": "NaN", "at": {"z": []}}]`;
    const flight = await flightOf(
      python(
        '-c',
        `from flight_companion import *\nfdr = FdrClient("vio")\nfor each in ${published}: fdr.publish("pose", each)`,
      ),
      env,
    );
    const exported = join(tempDir(), 'flight.jsonl');
    const cli = (...args) => companion(['flights', 'export', flight.dir, ...args]);
    // As PowerShell's `>` saves it.
    writeFileSync(exported, `\uFEFF${(await cli('--schemas')).replaceAll('\n', '\r\n')}`, 'utf16le');
    expect(await cli('--csv', '--kind', 'pose')).toMatch(/,9223372036854775807,[^]*,-9223372036854775808,/);
    const check = `
import math, pandas, sys, warnings
from flight_companion import CompanionError, read_rows
flight, exported, *command = sys.argv[1:]
for source in (flight, exported):
    frame = pandas.DataFrame(read_rows(source, "pose", command=command))
    print(*frame.columns, *(frame[name].dtype.kind for name in ("ts", "speed", "stamp")))
    print(*(frame[name].tolist() for name in ("speed", "stamp", "serial", "at.z")), frame["raw"][0])
for source, program in ((99, command), (1, ["no-such-companion"]), ("missing.jsonl", [])):
    try:
        list(read_rows(source, "pose", flights_dir=flight + "/..", command=program))
    except CompanionError as error:
        print(error.code, error)
with open(flight + "/segment-000000.mcap", "r+b") as segment, warnings.catch_warnings(record=True) as caught:
    segment.truncate(600)
    print(list(read_rows(flight, "pose", command=command)), *(repr(str(each.message)) for each in caught))`;
    const [command, ...args] = python(
      '-c',
      check,
      flight.dir,
      exported,
      'env',
      '-u',
      'LD_PRELOAD',
      process.execPath,
      BIN,
    );
    const table = [
      'ts ts_mono_ns producer_id seq speed at["x.y"] at.z stamp serial raw payload.seq M f i',
      `[nan, 1.5] [9223372036854775807, -9223372036854775808] ['12345678901234567890', 'NaN'] [[0.5, inf], []] b'\\xff'`,
    ];
    expect((await run(command, args, { env })).trim().split('\n')).toEqual([
      ...table,
      ...table,
      ...matching(
        /^input_unreadable .*99/,
        /^not_found Cannot run no-such-companion/,
        /^input_unreadable Cannot read missing/,
        /^\[\] .*no record of the kind pose.*left out/,
      ),
    ]);
  },
);
