import { metricsOf, ROUTES } from '@flight-companion/companion/internal';
import { CompanionStatus } from '@flight-companion/contracts';
import type { Schema } from '../schema-diff.js';

/** More than any union of the status has variants. */
const STATUSES = 16;

export function listRoutes(): string[] {
  return [...ROUTES]
    .flatMap(([path, { methods }]) => methods.map((each) => `the route ${each} ${path}`))
    .sort();
}

/** Each metric's name, type and labels, from statuses in which everything is known and each state comes up. */
export async function listMetrics(): Promise<string[]> {
  const lines: string[] = [];
  for (let turn = 0; turn < STATUSES; turn++) {
    const text = await metricsOf(exampleOf(CompanionStatus, turn) as CompanionStatus);
    for (const [, name, type] of text.matchAll(/^# TYPE (\S+) (\S+)/gm))
      lines.push(`the metric ${name} is a ${type}`);
    for (const [, name, labels = ''] of text.matchAll(/^(\w+)\{(.*)\}/gm)) {
      for (const [, label, value] of labels.matchAll(/(\w+)="(.*?)"/g))
        lines.push(`the metric ${name} has the label ${label}${value === ANY_TEXT ? '' : `="${value}"`}`);
    }
  }
  return lines.sort();
}

const ANY_TEXT = 'any';

/** A value with every optional field, an item in each list, and no null. `turn` picks the variant of each union. */
function exampleOf(schema: Schema, turn: number): unknown {
  const variants = schema.anyOf?.filter(({ type }) => type !== 'null');
  if (variants) return exampleOf(variants[turn % variants.length] ?? {}, turn);
  if ('const' in schema) return schema.const;
  if (schema.items) return [exampleOf(schema.items, turn)];
  if (schema.type === 'string') return ANY_TEXT;
  if (schema.type === 'boolean') return turn < STATUSES / 2;
  if (schema.type !== 'object') return 1;
  const fields = [
    ...Object.entries(schema.properties ?? {}),
    ...Object.values(schema.patternProperties ?? {}).map((each) => [ANY_TEXT, each] as const),
  ];
  return Object.fromEntries(fields.map(([key, each]) => [key, exampleOf(each, turn)]));
}
