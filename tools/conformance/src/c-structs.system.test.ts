// Random structs become C source, and the flight must have the values that the source gave them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { systemTest, tempDir } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect } from 'vitest';
import { compiled } from './builds.fixture.js';
import { flightOf } from './flight.fixture.js';

const integer = (type, bits, isSigned) => ({
  type,
  value: fc
    .bigInt(isSigned ? -(2n ** (bits - 1n)) + 1n : 0n, 2n ** (isSigned ? bits - 1n : bits) - 1n)
    .map((n) => ({
      source: `${n}${isSigned ? 'LL' : 'ULL'}`,
      json: Number.isSafeInteger(Number(n)) ? Number(n) : String(n),
    })),
});
const literal = (json) => ({ source: JSON.stringify(json), json });
const LEAVES = [
  ...[8n, 16n, 32n, 64n].flatMap((bits) => [
    integer(`int${bits}_t`, bits, true),
    integer(`uint${bits}_t`, bits, false),
  ]),
  { type: 'bool', value: fc.boolean().map(literal) },
  // Six digits always survive a float32.
  {
    type: 'float',
    value: fc
      .tuple(fc.integer({ min: -999_999, max: 999_999 }), fc.integer({ min: -20, max: 20 }))
      .map(([digits, power]) => ({ source: `${digits}e${power}F`, json: Number(`${digits}e${power}`) })),
  },
  {
    type: 'double',
    value: fc
      .double({ noNaN: true, noDefaultInfinity: true })
      .map((n) => ({ source: (n + 0).toExponential(), json: n + 0 })),
  },
  { type: 'text', value: fc.stringMatching(/^[a-zé温 ]{0,9}$/u).map(literal) },
];

const { struct } = fc.letrec((tie) => ({
  struct: fc
    .array(
      fc.record({
        item: fc.oneof(
          { maxDepth: 2, depthIdentifier: 'struct' },
          { weight: 3, arbitrary: fc.constantFrom(...LEAVES) },
          { weight: 1, arbitrary: tie('struct') },
        ),
        form: fc.constantFrom('one', 'one', 'one', 'fixed', 'counted', 'pointer'),
        length: fc.integer({ min: 1, max: 3 }),
        unrecordedBytes: fc.constantFrom(0, 0, 0, 1, 5, 30, 50),
        order: fc.constantFrom(0, 0, 0, 1),
      }),
      { minLength: 1, maxLength: 5 },
    )
    .map((members) => ({ members })),
}));

/** Adds the struct's definitions to `lines`, and gives its name and its values. */
function declare({ members }, lines) {
  const parts = members.map(({ item, form, length, unrecordedBytes, order }, at) => {
    const { type, value } = item.members ? declare(item, lines) : item;
    const counts = { one: [1, 1], fixed: [length, length], counted: [0, length], pointer: [1, length] }[form];
    const declarator = { one: `m${at}`, pointer: `*m${at}` }[form] ?? `m${at}[${length}]`;
    const macros = item.members ? ['STRUCT', 'STRUCT_ARRAY', 'STRUCT_LIST'] : ['FIELD', 'ARRAY', 'LIST'];
    const isList = form === 'counted' || form === 'pointer';
    const rest = [`m${at}`, ...(isList ? [`n${at}`] : []), ...(item.members ? [`${type}_fields`] : [])];
    return {
      order,
      members: `${unrecordedBytes > 0 ? `char u${at}[${unrecordedBytes}]; ` : ''}${type} ${declarator};${isList ? ` short n${at};` : ''}`,
      macro: (owner) => `FC_${macros[{ one: 0, fixed: 1 }[form] ?? 2]}(${owner}, ${rest.join(', ')})`,
      value: fc.array(value, { minLength: counts[0], maxLength: counts[1] }).map((items) => {
        const list = `${form === 'pointer' ? `(${type}[])` : ''}{${items.map(({ source }) => source).join(', ')}}`;
        const given = items.length === 0 ? [] : [`.m${at} = ${form === 'one' ? items[0].source : list}`];
        const json = items.map((each) => each.json);
        return {
          source: [...given, ...(isList ? [`.n${at} = ${items.length}`] : [])].join(', '),
          entry: [`m${at}`, form === 'one' ? json[0] : json],
        };
      }),
    };
  });
  const type = `s${lines.length}`;
  const macros = parts.toSorted((a, b) => a.order - b.order).map(({ macro }) => macro(type));
  lines.push(
    `typedef struct { ${parts.map((part) => part.members).join(' ')} } ${type};`,
    `static const fc_field ${type}_fields[] = {${macros.join(', ')}};`,
  );
  const value = fc.tuple(...parts.map((part) => part.value)).map((values) => ({
    source: `{${values.map(({ source }) => source).join(', ')}}`,
    json: Object.fromEntries(values.map(({ entry }) => entry)),
  }));
  return { type, value };
}

systemTest(
  'random structs, with padding, nesting, lists and fields out of order, are recorded as they were',
  ['cc'],
  async () => {
    const lines = ['#include <flight_companion/fdr.h>', 'typedef const char *text;'];
    const expected = [];
    const calls = fc.sample(struct, 120).map((shape, index) => {
      const { type, value } = declare(shape, lines);
      const [{ source, json }] = fc.sample(value, {
        numRuns: 1,
        seed: fc.readConfigureGlobal().seed + index,
      });
      expected.push(json);
      lines.push(`static const ${type} r${index} = ${source};`);
      const define = `fc_fdr_define(fdr, &kind, "random", ${type}_fields, ${shape.members.length}, 0)`;
      return `if (${define} || fc_fdr_publish(kind, &r${index})) return 1;`;
    });
    const path = join(tempDir(), 'random.c');
    const main = `int main(void) { fc_fdr *fdr; fc_kind *kind; fc_fdr_open(&fdr, "p", 0);\n${calls.join('\n')}\nreturn (int)fc_fdr_close(fdr); }`;
    writeFileSync(path, `${lines.join('\n')}\n${main}\n`);
    expect((await flightOf(await compiled(path, 'address', '-O0'))).payloads('random')).toEqual(expected);
  },
);
