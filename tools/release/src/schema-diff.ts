import { isDeepStrictEqual } from 'node:util';
import { breaking, compatible, type Change } from './change.js';

/** `in`: users write it. `out`: their programs read it. `stored`: they read it, and old flights or producers have it. */
export type Flow = 'in' | 'out' | 'stored';

export interface Schema {
  readonly [keyword: string]: unknown;
  readonly type?: string;
  readonly anyOf?: readonly Schema[];
  readonly properties?: Record<string, Schema>;
  readonly required?: readonly string[];
  readonly items?: Schema;
  readonly patternProperties?: Record<string, Schema>;
}

const LOWER_LIMITS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems', 'minProperties'];
const UPPER_LIMITS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems', 'maxProperties'];
const ANNOTATIONS = ['$schema', 'title', 'description', 'expected', 'is_secret', 'flow'];
const STRUCTURE = [
  'type',
  'const',
  'anyOf',
  'properties',
  'required',
  'items',
  'patternProperties',
  'default',
];

const variantsOf = (schema: Schema): Schema[] => schema.anyOf?.flatMap(variantsOf) ?? [schema];
const tagOf = ({ properties }: Schema) => properties?.type?.const;

function nameOf(variant: Schema): string {
  if ('const' in variant) return JSON.stringify(variant.const);
  return tagOf(variant) === undefined
    ? (variant.type ?? 'anything')
    : `the message ${JSON.stringify(tagOf(variant))}`;
}

/** Whether `wide` is of a type that takes `narrow`'s values. Limits and fields are compared afterwards. */
function covers(wide: Schema, narrow: Schema): boolean {
  if ('const' in wide) return wide.const === narrow.const;
  return (
    wide.type === undefined ||
    (wide.type === narrow.type && tagOf(wide) === tagOf(narrow)) ||
    (wide.type === 'number' && narrow.type === 'integer')
  );
}

/** Each difference between two schemas. What it cannot prove harmless counts as breaking. */
export function diffSchemas(
  before: Schema,
  after: Schema,
  flow: Flow,
  at: string,
  wasRequired = false,
): Change[] {
  const olds = variantsOf(before);
  const news = variantsOf(after);
  const changes: Change[] = [];
  if (!isDeepStrictEqual(before.default, after.default)) {
    const text = `${at} now defaults to ${after.default === undefined ? 'nothing' : JSON.stringify(after.default)}`;
    // Leaving a key out meant something too, unless that was refused.
    changes.push(
      wasRequired && before.default === undefined
        ? compatible(text)
        : breaking(`${text}, which changes what old configs mean`),
    );
  }
  for (const old of olds) {
    const candidates = news.filter((each) => covers(each, old));
    const where = tagOf(old) === undefined ? at : `${at}(${String(tagOf(old))})`;
    // Among several variants of one type, the old one became the one that differs least.
    const [closest] = candidates
      .map((each) => diffVariants(old, each, flow, where))
      .sort((a, b) => a.length - b.length);
    changes.push(
      ...(closest ?? [
        narrowed(
          `${at} no longer takes ${nameOf(old)}${news.some((each) => covers(old, each)) ? ` of every kind, only ${news.map(nameOf).join(' or ')}` : ''}`,
          flow,
        ),
      ]),
    );
  }
  for (const added of news) {
    const isKnownType = olds.some((old) => covers(old, added));
    const isExtraShape =
      added.type === 'object' &&
      news.length > olds.length &&
      !olds.some((old) => isDeepStrictEqual(old, added)) &&
      tagOf(added) === undefined;
    if (isKnownType && !isExtraShape) continue;
    // Readers are told to expect new names and new messages, but not a new type of value.
    const isNewName =
      !isExtraShape &&
      ('const' in added || tagOf(added) !== undefined) &&
      olds.some(({ type }) => type === added.type);
    const text = `${at} can now also be ${isExtraShape ? 'another object' : nameOf(added)}`;
    changes.push(
      flow === 'in' || isNewName ? compatible(text) : breaking(`${text}, which old readers do not expect`),
    );
  }
  return changes;
}

const narrowed = (text: string, flow: Flow): Change =>
  flow === 'out'
    ? compatible(text)
    : breaking(
        `${text}, so ${flow === 'in' ? 'old configs and producers' : 'old flights and producers'} may be refused`,
      );

function diffVariants(before: Schema, after: Schema, flow: Flow, at: string): Change[] {
  const keywords = [...new Set([...Object.keys(before), ...Object.keys(after)])].filter(
    (key) => !ANNOTATIONS.includes(key) && !STRUCTURE.includes(key),
  );
  const changes = keywords.flatMap((key) => diffKeyword(key, before[key], after[key], flow, at));
  if (after.type === undefined) return changes;
  if (before.items ?? after.items)
    changes.push(...diffSchemas(before.items ?? {}, after.items ?? {}, flow, `${at}[]`));
  for (const pattern of Object.keys({ ...before.patternProperties, ...after.patternProperties }))
    changes.push(
      ...diffSchemas(
        before.patternProperties?.[pattern] ?? {},
        after.patternProperties?.[pattern] ?? {},
        flow,
        `${at}.*`,
      ),
    );
  for (const field of Object.keys({ ...before.properties, ...after.properties }))
    changes.push(...diffField(before, after, field, flow, `${at}.${field}`));
  return changes;
}

function diffKeyword(key: string, old: unknown, now: unknown, flow: Flow, at: string): Change[] {
  if (isDeepStrictEqual(old, now)) return [];
  const shown = (value: unknown) => (value === undefined ? 'none' : JSON.stringify(value));
  const text = `${at} has its ${key} changed from ${shown(old)} to ${shown(now)}`;
  if (key === 'is_path') return [breaking(`${text}, which changes what old configs mean`)];
  const isLooser =
    now === undefined ||
    (key === 'additionalProperties' && now === true) ||
    (LOWER_LIMITS.includes(key) && Number(now) < Number(old)) ||
    (UPPER_LIMITS.includes(key) && Number(now) > Number(old));
  return [isLooser ? compatible(text) : narrowed(text, flow)];
}

function diffField(before: Schema, after: Schema, field: string, flow: Flow, at: string): Change[] {
  const old = before.properties?.[field];
  const now = after.properties?.[field];
  if (!now) return [breaking(`${at} is removed`)];
  const mustBeGiven = (parent: Schema) => parent.required?.includes(field) === true;
  if (!old)
    return [
      mustBeGiven(after)
        ? narrowed(`${at} is new and required`, flow)
        : compatible(`${at} is new and optional`),
    ];
  const changes = diffSchemas(old, now, flow, at, mustBeGiven(before));
  if (!mustBeGiven(before) && mustBeGiven(after)) changes.push(narrowed(`${at} is now required`, flow));
  if (mustBeGiven(before) && !mustBeGiven(after))
    changes.push(
      flow === 'in'
        ? compatible(`${at} is now optional`)
        : breaking(`${at} may now be missing, which old readers do not expect`),
    );
  return changes;
}
