import type { TSchema } from '@sinclair/typebox';

const MAX_FOUND_LENGTH = 60;

/** What a schema accepts, in words. A schema can supply its own through the keyword `expected`. */
export function describeSchema(schema: TSchema): string {
  const keywords: Record<string, unknown> = schema;
  if (typeof keywords.expected === 'string') return keywords.expected;
  if ('const' in keywords) return JSON.stringify(keywords.const);
  if (Array.isArray(keywords.anyOf)) return (keywords.anyOf as TSchema[]).map(describeSchema).join(' or ');
  const limits = Object.entries(LIMIT_WORDS)
    .filter(([keyword]) => keywords[keyword] !== undefined)
    .map(([keyword, words]) => words.replace('#', () => String(keywords[keyword])));
  const noun = NOUNS[String(keywords.type)] ?? 'a value of the declared shape';
  return limits.length === 0 ? noun : `${noun} ${limits.join(' and ')}`;
}

const NOUNS: Record<string, string> = {
  number: 'a number',
  integer: 'an integer',
  string: 'a string',
  boolean: 'true or false',
  null: 'null',
  array: 'an array',
  object: 'an object',
  bigint: 'a bigint',
  Uint8Array: 'a Uint8Array',
};

const LIMIT_WORDS = {
  minimum: '>= #',
  exclusiveMinimum: '> #',
  maximum: '<= #',
  exclusiveMaximum: '< #',
  multipleOf: 'divisible by #',
  minLength: 'of at least # characters',
  maxLength: 'of at most # characters',
  pattern: 'matching #',
  minItems: 'of at least # items',
  maxItems: 'of at most # items',
  minByteLength: 'of at least # bytes',
  maxByteLength: 'of at most # bytes',
};

/** A short form of any value, for a message. */
export function describeValue(value: unknown): string {
  if (value === undefined) return 'nothing';
  if (typeof value === 'string') {
    const cut = value.length > MAX_FOUND_LENGTH;
    return JSON.stringify(value.slice(0, MAX_FOUND_LENGTH)) + (cut ? `… (${value.length} characters)` : '');
  }
  if (typeof value === 'number' || typeof value === 'boolean' || value === null) return String(value);
  if (typeof value === 'bigint') return `the bigint ${value.toString()}`;
  if (Array.isArray(value)) return `an array of ${value.length}`;
  if (typeof value !== 'object') return `a ${typeof value}`;
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return tag === 'Object' ? 'an object' : `a ${tag}`;
}

/** The candidate that `word` is most likely a misspelling of, if any is close. */
export function closestName(word: string, candidates: readonly string[]): string | undefined {
  if (word.length > 100) return undefined;
  const lower = word.toLowerCase();
  const scored = candidates.map((name) => ({ name, distance: editDistance(lower, name.toLowerCase()) }));
  const best = scored.sort((a, b) => a.distance - b.distance)[0];
  if (best && best.distance <= Math.max(2, word.length / 4)) return best.name;
  return lower.length >= 4 ? candidates.find((name) => name.includes(lower)) : undefined;
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (above[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      row.push(Math.min(replace, (above[j + 1] ?? 0) + 1, (row[j] ?? 0) + 1));
    }
    above = row;
  }
  return above[b.length] ?? 0;
}
