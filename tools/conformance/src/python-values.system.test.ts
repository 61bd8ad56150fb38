// The package's FdrClient and the workers' helper must give each value the same meaning.
import { join } from 'node:path';
import { PYTHON, REPOSITORY, systemTest } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { programPath, PYTHON_TOOLS, pythonSite, run } from './builds.fixture.js';
import { flightOf } from './flight.fixture.js';

const NEEDS = [PYTHON_TOOLS, 'python3-pandas'];
const PROGRAM = programPath('values.fixture.py');
const WIDE = [
  [0, 1, 2],
  [3, 4, 5],
];
const AT = '2026-03-01T10:00:05';

const NUMPY = {
  'np.asfortranarray(wide)': WIDE,
  'np.asfortranarray(wide, ">f8").T.T': WIDE,
  'np.matrix(wide)': WIDE,
  'wide.astype("f2")': WIDE,
  'wide.astype(np.longdouble)': WIDE,
  'wide.T[::-2, 1]': [5, 3],
  'np.ma.masked_equal(wide, 1)': [[0, null, 2], WIDE[1]],
  'np.ma.masked': null,
  'np.array([1 + 2j], np.clongdouble)': [{ real: 1, imag: 2 }],
  'np.complex64(1 + 2j)': { real: 1, imag: 2 },
  'np.array([None, "a", wide, np.timedelta64(1, "m")], object)': [null, 'a', WIDE, 60],
  tracks: [{ id: 7, at: { xy: [1, 2] }, age: 1.5 }],
  'tracks.view(np.recarray)[0]': { id: 7, at: { xy: [1, 2] }, age: 1.5 },
  'np.ma.array([(1, 2)], mask=[(0, 1)], dtype=[("a", "i4"), ("b", "m8[s]")])': [{ a: 1, b: null }],
  '[np.timedelta64(3, unit) for unit in "W D h m s ms us ns ps fs as 10ms".split()]': [
    1_814_400, 259_200, 10_800, 180, 3, 3e-3, 3e-6, 3e-9, 3e-12, 3e-15, 3e-18, 0.03,
  ],
  'np.array([[1500, "NaT"]], ">m8[ms]")': [[1.5, null]],
  'np.ma.array([1, 2], mask=[0, 1], dtype="m8[ns]")': [1e-9, null],
  '[np.timedelta64("NaT"), np.datetime64("NaT"), np.datetime64("NaT", "ns")]': [null, null, null],
  '[np.datetime64(AT, unit) for unit in ("s", "ms", "us", "ns")]': [AT, AT, AT, AT],
  '[np.datetime64(AT + ".5", unit) for unit in ("ms", "ns")]': [`${AT}.500000`, `${AT}.500000`],
  'np.datetime64(AT, "D")': '2026-03-01',
  'np.matrix(np.array([AT + ".00000001", "NaT"], "M8[ns]"))': [[`${AT}.000000010`, null]],
  'np.ma.array([AT, AT], mask=[0, 1], dtype="M8[ns]")': [AT, null],
  '{np.datetime64(AT, "ns"): 1, np.timedelta64(1500, "ms"): 2}': { [AT]: 1, 1.5: 2 },
};

const ROWS = [
  { id: 1, x_m: 0.5, name: 'a', seen: AT, age: 1e-9 },
  { id: 2, x_m: 'NaN', name: null, seen: null, age: null },
];
const PANDAS = {
  table: ROWS,
  'table.iloc[0]': ROWS[0],
  'table[["x_m"]].iloc[1]': { x_m: 'NaN' },
  'next(table.itertuples())': { Index: 0, ...ROWS[0] },
  'table.set_index("id")': ROWS,
  'table.set_index(["id", "name"])': ROWS,
  'table[["id"]].tail(1)': [{ index: 1, id: 2 }],
  'table.head(0)': [],
  'table[[]]': [{}, {}],
  'table.groupby("name").agg({"id": ["max"]})': [{ name: 'a', '["id", "max"]': 1 }],
  'pd.DataFrame(wide)': WIDE.map((row) => ({ ...row })),
  '[table[name] for name in table]': Object.keys(ROWS[0]).map((name) => ROWS.map((row) => row[name])),
  'table.set_index("id").name': { 1: 'a', 2: null },
  'table.set_index("seen").id': { [AT]: 1, null: 2 },
  'table.set_index(["id", "name"]).age': { '[1, "a"]': 1e-9, '[2, null]': null },
  'pd.Series([5, 6], [1, 0])': { 0: 6, 1: 5 },
  'pd.Series(["a", np.nan])': ['a', null],
  'table.columns': Object.keys(ROWS[0]),
  'table.index': [0, 1],
  'pd.DatetimeIndex(table.seen)': [AT, null],
  'table.set_index(["id", "name"]).index': ROWS.map(({ id, name }) => ({ id, name })),
  'pd.MultiIndex.from_tuples([(1, "a")])': [[1, 'a']],
  '[pd.NaT, pd.NA]': [null, null],
  'pd.Timestamp(AT + ".000000001")': `${AT}.000000001`,
  'pd.Series([pd.Timestamp(AT + "+02:00"), None])': [`${AT}+02:00`, null],
  '[pd.Timedelta(-1500, "ns"), datetime.timedelta(milliseconds=1500)]': [-1.5e-6, 1.5],
  'pd.PeriodIndex(["2026-03", None], freq="M")': ['2026-03', null],
  'pd.cut([1, 9], [0, 2])': [{ left: 0, right: 2, closed: 'right' }, null],
  'pd.Series(["a", None], dtype="category")': ['a', null],
  'pd.Series([2**53 + 1, None], dtype="Int64")': ['9007199254740993', null],
  'pd.array([0.5, None], "Float64")': [0.5, null],
  'pd.Series({"a": True, "b": None}, dtype="boolean")': { a: true, b: null },
  'pd.array(["a", None], "string")': ['a', null],
};

const AMBIGUOUS = {
  'np.timedelta64(1, "M")': /no length in seconds\. Give it a unit/,
  'np.array([1], "m8[Y]")': /no length in seconds/,
  'np.timedelta64(5)': /no length in seconds/,
  'pd.Series([1, 2], ["a", "a"])': /Series has the label 'a' twice\. Record its reset_index/,
  'pd.Series([1, 2], [1, "1"])': /two keys/,
  'table[["id", "id"]]': /DataFrame has the label 'id' twice\. Rename/,
  'table.set_index("id", drop=False)': /reset_index\(drop=True\)/,
  'pd.DateOffset(months=1)': /DateOffset cannot be recorded\. Convert/,
};

const HUGE = [
  '"x" * 10**8',
  '{"x" * 10**8: 1}',
  '{(n, text): 1 for text in ["x" * 10**5] for n in range(1000)}',
  'b"x" * 10**8',
  'array.array("b", bytes(10**8))',
  '[np.int8(1), [0.5] * 10**7]',
  'dict.fromkeys(range(10**6))',
  'collections.OrderedDict.fromkeys(range(10**6))',
  'range(10**12)',
  'range(10**30)',
  'functools.reduce(lambda half, _: [half] * 8, range(20), 1)',
  'np.broadcast_to(0.5, (10**6, 10**6))',
  'np.broadcast_to(np.array("x" * 10**4), 10**4)',
  'np.broadcast_to(np.datetime64(AT), 400_000)',
  'np.zeros((10**9, 0))',
  'pd.RangeIndex(10**12)',
  'pd.Series(np.zeros(10**7))',
  'pd.Series(0, pd.date_range(AT, periods=400_000, freq="s"))',
  'pd.DataFrame(np.zeros((10**6, 4)))',
];

/** Each gives, for every expression, the `payload` or the `refusal`, and the `peak_bytes` that it took. */
const WAYS = {
  async FdrClient(expressions) {
    const flight = await flightOf([PYTHON, PROGRAM, 'client', ...expressions], {
      PYTHONPATH: await pythonSite(),
    });
    return outcomesOf(flight.stdout).map((outcome, at) => ({
      ...outcome,
      payload: flight.payloads(`k${at}`)[0],
    }));
  },
  async Worker(expressions) {
    const env = { PYTHONPATH: join(REPOSITORY, 'libs/worker-supervisor/python') };
    return outcomesOf(await run(PYTHON, ['-B', PROGRAM, 'worker', ...expressions], { env }));
  },
};

const outcomesOf = (stdout) =>
  stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

for (const [way, record] of Object.entries(WAYS)) {
  for (const [library, values] of Object.entries({ NumPy: NUMPY, pandas: PANDAS })) {
    systemTest(`${way} records ${library} by rows, by name, in seconds and with nulls`, NEEDS, async () => {
      const outcomes = await record(Object.keys(values));
      for (const [at, [expression, expected]] of Object.entries(values).entries())
        expect.soft(outcomes[at].refusal ?? outcomes[at].payload, expression).toEqual(expected);
    });
  }

  systemTest(`${way} refuses what would lose its meaning, and gives the fix`, NEEDS, async () => {
    const outcomes = await record(Object.keys(AMBIGUOUS));
    for (const [at, [expression, fix]] of Object.entries(AMBIGUOUS).entries())
      expect.soft(outcomes[at].refusal, expression).toMatch(fix);
  });

  systemTest(`${way} refuses a huge payload without copying it`, NEEDS, async () => {
    const outcomes = await record(HUGE);
    for (const [at, expression] of HUGE.entries()) {
      expect.soft(outcomes[at].refusal, expression).toMatch(/over the limit/);
      expect.soft(outcomes[at].peak_bytes, expression).toBeLessThan(4 * 2 ** 20);
    }
  });
}
