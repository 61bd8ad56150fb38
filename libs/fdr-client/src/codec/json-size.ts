// A field's name takes no room in a ring, and an enum's text two bytes, so a small record can be huge as JSON.
// The client counts that text and refuses a record with too much, so that the recorder can decode all that it gets.
import { MAX_RECORD_BYTES, RECORD_HEADER_BYTES } from '../ring-format.js';
import type { Layout } from './layout.js';
import { scratch } from './scratch.js';
import { alignedTo, ELEMENT_TYPES } from './typed-arrays.js';
import { take, takeByte, takeCount, type PackedInput } from './unpack-values.js';

/** Of names, constants and punctuation. */
export const MAX_FIXED_TEXT_BYTES = 16 * 1024 * 1024;
/**
 * Enough for any record that a client accepts. Numbers and strings add at most 6 bytes for each packed one.
 * The Python client counts no text, but limits its names so that a packed byte stands for under 25.
 */
export const MAX_DECODED_BYTES = 25 * MAX_RECORD_BYTES;

interface Measure {
  /** The most fixed text of one value, and its fewest packed bytes, both without the items of its arrays. */
  readonly text: number;
  readonly bytes: number;
  /** The most text that a packed byte of any array's item stands for. */
  readonly ratio: number;
  /** The fixed text of the value at the cursor, which moves past it. */
  readonly walk: (cursor: PackedInput) => number;
}

export interface SizeCheck {
  /** A packed record up to this length cannot be over the limit. */
  readonly decodableBytes: number;
  /** Whether the record in the scratch is within it. It reads the whole record. */
  readonly isDecodable: () => boolean;
}

export function sizeCheckFor(layout: Layout | undefined): SizeCheck {
  const { text, ratio, walk } = layout ? measure(layout) : leaf(0);
  return {
    decodableBytes: Math.min(MAX_RECORD_BYTES, Math.floor((MAX_FIXED_TEXT_BYTES - text) / ratio)),
    isDecodable: () =>
      walk({ view: scratch.view, at: RECORD_HEADER_BYTES, end: scratch.view.byteLength }) <=
      MAX_FIXED_TEXT_BYTES,
  };
}

const lengthOf = (value: unknown) => Buffer.byteLength(JSON.stringify(value));

const flag = (cursor: PackedInput) => takeByte(cursor) === 1;

/** A value that has no fixed text. `end` reads any prefix, and says where the value ends. */
const leaf = (bytes: number, end = (cursor: PackedInput) => cursor.at + bytes): Measure => ({
  text: 0,
  bytes,
  ratio: 0,
  walk(cursor) {
    cursor.at = end(cursor);
    return 0;
  },
});

function measure(layout: Layout): Measure {
  switch (layout.t) {
    case 'number':
      return leaf(8);
    case 'bigint':
      return leaf(9);
    case 'bytes':
      return leaf(4, (cursor) => takeCount(cursor) + cursor.at);
    case 'string':
      return leaf(4, (cursor) => {
        const prefix = takeCount(cursor);
        return cursor.at + (prefix & 1 ? prefix - 1 : prefix / 2);
      });
    case 'numbers':
      return leaf(4, (cursor) => {
        const prefix = takeCount(cursor);
        const bytes = ELEMENT_TYPES[prefix & 15]?.bytes ?? 0;
        return alignedTo(bytes, cursor.at) + (prefix >>> 4) * bytes;
      });
    case 'boolean':
      return { text: 5, bytes: 1, ratio: 0, walk: (cursor) => (flag(cursor) ? 4 : 5) };
    case 'enum': {
      const lengths = layout.values.map(lengthOf);
      const walk = (cursor: PackedInput) => lengths[cursor.view.getUint16(take(cursor, 2), true)] ?? 0;
      return { text: lengths.reduce((a, b) => Math.max(a, b)), bytes: 2, ratio: 0, walk };
    }
    case 'nullable':
      return flagged(measure(layout.of), 'null'.length);
    case 'array':
      return repeated(prefixed(1, measure(layout.of)));
    case 'tuple':
      return sequence(layout.items.map((item) => prefixed(1, measure(item))));
    case 'object':
      return sequence(
        layout.fields.map(({ name, optional, of }) => {
          const field = prefixed(lengthOf(name) + 2, measure(of));
          return optional ? flagged(field, 0) : field;
        }),
      );
    default:
      throw new Error(`this client packs no ${layout.t}`);
  }
}

const prefixed = (length: number, inner: Measure): Measure => ({
  ...inner,
  text: length + inner.text,
  walk: (cursor) => length + inner.walk(cursor),
});

const flagged = (inner: Measure, absentText: number): Measure => ({
  text: Math.max(absentText, inner.text),
  bytes: 1,
  ratio: inner.ratio,
  walk: (cursor) => (flag(cursor) ? inner.walk(cursor) : absentText),
});

const repeated = (item: Measure): Measure => ({
  text: 2,
  bytes: 4,
  ratio: Math.max(item.ratio, item.text / item.bytes),
  walk(cursor) {
    let text = 1;
    for (let left = takeCount(cursor); left > 0; left--) text += item.walk(cursor);
    return Math.max(2, text);
  },
});

const sequence = (parts: Measure[]): Measure => ({
  text: parts.reduce((sum, part) => sum + part.text, 2),
  bytes: parts.reduce((sum, part) => sum + part.bytes, 0),
  ratio: parts.reduce((most, part) => Math.max(most, part.ratio), 0),
  walk(cursor) {
    let text = 1;
    for (const part of parts) text += part.walk(cursor);
    return Math.max(2, text);
  },
});
