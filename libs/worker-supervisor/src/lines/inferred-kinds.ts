import { Type, builtinKinds, defineRecordKind, type RecordKind } from '@flight-companion/contracts';
import type { TSchema } from '@sinclair/typebox';

const MAX_KINDS = 256;
const MAX_VERSIONS = 16;
const MAX_FIELDS = 256;
const MAX_DEPTH = 8;
const RESERVED = new Set(Object.values(builtinKinds).map(({ name }) => name));

/** Everything that has been seen at one place in a kind's payloads. */
class Shape {
  #type: 'number' | 'string' | 'boolean' | 'array' | 'object' | 'any' | undefined;
  #isNullable = false;
  #items: Shape | undefined;
  readonly #fields = new Map<string, Shape>();

  /** Returns true if the shape had to widen. */
  absorb(value: unknown, depth = 0): boolean {
    if (this.#type === 'any' || (value === null && this.#isNullable)) return false;
    if (value === null) return (this.#isNullable = true);
    const type = Array.isArray(value)
      ? 'array'
      : (typeof value as 'number' | 'string' | 'boolean' | 'object');
    if (depth > MAX_DEPTH || (this.#type ?? type) !== type) return this.#giveUp();
    let hasWidened = this.#type === undefined;
    this.#type = type;
    if (Array.isArray(value))
      for (const item of value)
        hasWidened = (this.#items ??= new Shape()).absorb(item, depth + 1) || hasWidened;
    if (type !== 'object') return hasWidened;
    for (const [name, field] of Object.entries(value as object)) {
      // A field named like one of Object's own would look present in every payload.
      if (!this.#fields.has(name) && (this.#fields.size >= MAX_FIELDS || name in Object.prototype)) continue;
      const shape = this.#fields.get(name) ?? new Shape();
      this.#fields.set(name, shape);
      hasWidened = shape.absorb(field, depth + 1) || hasWidened;
    }
    return hasWidened;
  }

  schema(): TSchema {
    if (this.#type === undefined || this.#type === 'any') return Type.Unknown();
    const scalars = {
      number: () => Type.Number(),
      string: () => Type.String(),
      boolean: () => Type.Boolean(),
    };
    const fields = () =>
      Object.fromEntries([...this.#fields].map(([name, shape]) => [name, Type.Optional(shape.schema())]));
    const plain =
      this.#type === 'array'
        ? Type.Array(this.#items?.schema() ?? Type.Unknown())
        : this.#type === 'object'
          ? Type.Object(fields())
          : scalars[this.#type]();
    return this.#isNullable ? Type.Union([plain, Type.Null()]) : plain;
  }

  #giveUp(): true {
    this.#type = 'any';
    return true;
  }
}

/** Makes up a schema for each kind that a worker prints, so that viewers can plot it, and widens it as payloads differ. */
export class InferredKinds {
  readonly #known = new Map<string, { shape: Shape; kind: RecordKind; versions: number }>();

  /** A kind that accepts this payload, or why there is none. */
  kindFor(name: string, payload: unknown): RecordKind | string {
    let entry = this.#known.get(name);
    if (!entry && RESERVED.has(name)) return `${name} is one of the companion's own kinds`;
    if (!entry && this.#known.size >= MAX_KINDS) return `a worker may have ${MAX_KINDS} kinds`;
    if (entry && entry.versions > MAX_VERSIONS) return entry.kind;
    const shape = entry?.shape ?? new Shape();
    if (shape.absorb(payload) || !entry) {
      const versions = (entry?.versions ?? 0) + 1;
      // A payload that never settles is still recorded, with no declared fields.
      entry = {
        shape,
        versions,
        kind: defineRecordKind(name, versions > MAX_VERSIONS ? Type.Unknown() : shape.schema()),
      };
      this.#known.set(name, entry);
    }
    return entry.kind;
  }
}
