import { isKindName, type RecordKind } from '@flight-companion/contracts';
import { isLayout, isObject, type Layout } from '../codec/layout.js';
import type { Unpack } from '../codec/unpack-values.js';
import { buildUnpacker } from '../codec/unpacker.js';

/** A kind of record as its ring describes it. */
export interface DescribedKind {
  readonly name: string;
  readonly urgent: boolean;
  readonly latched: boolean;
  readonly expectedPeriodMs: number | undefined;
  /** The declared JSON Schema, as text. */
  readonly schemaText: string;
  /** Undefined when every record of the kind is JSON text. */
  readonly unpack: Unpack | undefined;
}

export function describeKind(kind: RecordKind, layout: Layout | undefined): string {
  const entry = {
    name: kind.name,
    urgent: kind.urgent,
    latched: kind.latched === true || undefined,
    expected_period_ms: kind.expectedPeriodMs,
    schema: kind.schema,
    layout: layout ?? null,
  };
  return JSON.stringify(entry, asRecorded);
}

/** TypeBox's own types become the JSON Schema of what is recorded for them. */
function asRecorded(_: string, node: unknown): unknown {
  if (typeof node === 'bigint') return String(node);
  if (!isObject(node)) return node;
  const { type, title, description } = node;
  if (type === 'Uint8Array') return { type: 'string', contentEncoding: 'base64', title, description };
  return type === 'bigint' ? { type: 'string', pattern: '^-?[0-9]+$', title, description } : node;
}

/** Undefined for a description that is not sound. */
export function parseKind(text: string): DescribedKind | undefined {
  try {
    const entry: unknown = JSON.parse(text);
    if (!isObject(entry) || !isKindName(entry.name) || !isObject(entry.schema)) return undefined;
    const { layout, expected_period_ms: periodMs } = entry;
    if (layout !== null && !isLayout(layout)) return undefined;
    const unpack = layout === null ? undefined : buildUnpacker(layout);
    return {
      name: entry.name,
      urgent: entry.urgent === true,
      latched: entry.latched === true,
      expectedPeriodMs:
        typeof periodMs === 'number' && periodMs > 0 && periodMs < Infinity ? periodMs : undefined,
      schemaText: JSON.stringify(entry.schema),
      unpack,
    };
  } catch {
    // Not JSON, or nested beyond the stack.
    return undefined;
  }
}
