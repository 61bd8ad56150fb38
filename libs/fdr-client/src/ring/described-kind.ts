import { isName, type RecordKind } from '@flight-companion/contracts';
import { isLayout, isObject, type Layout } from '../codec/layout.js';
import { buildUnpacker, type Unpack } from '../codec/unpacker.js';

/** A kind of record as its ring describes it. */
export interface DescribedKind {
  readonly name: string;
  readonly urgent: boolean;
  /** The declared JSON Schema, as text. */
  readonly schemaText: string;
  /** Undefined when every record of the kind is JSON text. */
  readonly unpack: Unpack | undefined;
}

export function describeKind(kind: RecordKind, layout: Layout | undefined): string {
  return JSON.stringify({
    name: kind.name,
    urgent: kind.urgent,
    schema: kind.schema,
    layout: layout ?? null,
  });
}

/** Undefined for a description that is not sound. */
export function parseKind(text: string): DescribedKind | undefined {
  try {
    const entry: unknown = JSON.parse(text);
    if (!isObject(entry) || !isName(entry.name) || !isObject(entry.schema)) return undefined;
    const { layout } = entry;
    if (layout !== null && !isLayout(layout)) return undefined;
    const unpack = layout === null ? undefined : buildUnpacker(layout);
    return {
      name: entry.name,
      urgent: entry.urgent === true,
      schemaText: JSON.stringify(entry.schema),
      unpack,
    };
  } catch {
    // Not JSON, or nested beyond the stack.
    return undefined;
  }
}
