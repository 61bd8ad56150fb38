import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { systemTest, tempDir } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { compiled, INCLUDE, programPath, run } from './builds.fixture.js';
import { flightOf } from './flight.fixture.js';

const NEEDS = ['g++', 'libeigen3-dev'];
const EIGEN = ['-isystem', '/usr/include/eigen3'];
const WIDE = [
  [1, 2, 3],
  [4, 5, 6],
];
const QUATERNION = { x: 1, y: 2, z: 3, w: 4 };
const VALUES = {
  fixed: WIDE,
  row_major: WIDE,
  dynamic: WIDE,
  bounded: WIDE,
  array: WIDE,
  map: WIDE,
  one_column: [[2], [5]],
  no_columns: [[], []],
  flags: WIDE.map((row) => row.map((cell) => cell > 2)),
  image: WIDE.map((row) => Buffer.from(row).toString('base64')),
  transposed: [0, 1, 2].map((column) => WIDE.map((row) => row[column])),
  block: [[2, 3]],
  ref: WIDE.map((row) => row.slice(1)),
  strided: WIDE.map((row) => [row[0], row[2]]),
  vector: [0.1, 0.2, 0.3],
  row_vector: [1, 2, 3],
  row: [4, 5, 6],
  diagonal: [1, 5],
  empty: [],
  complex: [
    { real: 1, imag: 2 },
    { real: 3, imag: 4 },
  ],
  tensor: [1, 2],
  quaternion: QUATERNION,
  quaternion_map: QUATERNION,
  angle_axis: { angle_rad: 0.5, axis: [0, 0, 1] },
  isometry: [...WIDE, [0, 0, 1]],
  compact: WIDE,
  matrices: [WIDE, WIDE.map((row) => row.map((cell) => -cell))],
  optionals: [null, WIDE],
  poses: [{ position: [1, 2], attitude: QUATERNION }],
  nanoseconds: 1.5e-6,
  minutes: [90, -120],
  optional_time: 0.25,
  time_point: 2.5,
};

systemTest(
  'a matrix is recorded by rows, a rotation under its names and a duration in seconds',
  NEEDS,
  async () => {
    const flight = await flightOf(await compiled(programPath('eigen.cpp'), 'address', '-O0', ...EIGEN));
    for (const [kind, value] of Object.entries(VALUES))
      expect(flight.payloads(kind), kind).toEqual([{ before: 1, value, after: 2 }]);
    expect(flight.of('fixed')[0].schema.properties.value).toEqual({
      type: 'array',
      items: { type: 'array', items: { type: 'number' } },
    });
    expect(flight.refused('eigen')).toBe(3);
    expect(flight.payloads('flat')).toEqual([{ flat: [1, 2] }]);
    expect(flight.stdout.trimEnd().split('\n')).toEqual([
      expect.stringMatching(/square is a matrix .* fdr\.hpp/),
      expect.stringMatching(/growing is a matrix .* fdr\.hpp/),
      expect.stringMatching(/square is no .* fdr\.hpp for a C\+\+ matrix/),
    ]);
  },
  180_000,
);

for (const [type, header, fix] of [
  ['Eigen::Tensor<float, 3>', 'unsupported/Eigen/CXX11/Tensor', 'Record an Eigen::Map of it'],
  ['Eigen::SparseMatrix<double>', 'Eigen/SparseCore', 'Copy a sparse or diagonal matrix'],
  ['Eigen::Matrix<Eigen::half, 2, 2>', 'Eigen/Core', 'made with cast<double>()'],
]) {
  systemTest(`${type} does not compile, and the error gives the fix`, NEEDS, async () => {
    const path = join(tempDir(), 'refused.cpp');
    const lines = [
      `#include <${header}>`,
      '#include <flight_companion/fdr.hpp>',
      `struct Record { ${type} value; };`,
      'flight_companion::Field<Record> field("value", &Record::value);',
    ];
    writeFileSync(path, lines.join('\n'));
    await expect(run('g++', ['-std=c++17', '-fsyntax-only', INCLUDE, ...EIGEN, path])).rejects.toThrow(fix);
  });
}
