import { Type, builtinKinds, defineRecordKind, type RecordKind } from '@flight-companion/contracts';
import type { TSchema } from '@sinclair/typebox';

const MAX_KINDS = 256;
const MAX_VERSIONS = 16;
const MAX_FIELDS = 256;
const MAX_DEPTH = 8;
/** An inner object that has gained keys this often is keyed by ids, and is no set of fields. */
const MAX_KEY_GAINS = 8;
/** A field with a short name, in a schema. */
const BYTES_A_SHAPE = 30;
/** Of schemas as JSON. With their layouts they take up to 3.5 times as much of a ring's 252 KiB for kinds. */
const KIND_SCHEMA_BYTES = 24 * 1024;
const ALL_SCHEMA_BYTES = 56 * 1024;
/** Anyone may mark a flight. */
const RESERVED = new Set(
  Object.values(builtinKinds).flatMap((kind) => (kind === builtinKinds.Mark ? [] : kind.name)),
);

/** Everything that has been seen at one place in a kind's payloads. */
class Shape {
  #type: 'number' | 'string' | 'boolean' | 'array' | 'object' | 'any' | undefined;
  #isNullable = false;
  #items: Shape | undefined;
  readonly #fields = new Map<string, Shape>();
  #keyGains = 0;

  /** Returns true if the shape had to widen. */
  absorb(value: unknown, depth = 0): boolean {
    if (this.#type === 'any' || (value === null && this.#isNullable)) return false;
    if (value === null) {
      this.#isNullable = true;
      return true;
    }
    const type = Array.isArray(value)
      ? 'array'
      : (typeof value as 'number' | 'string' | 'boolean' | 'object');
    if (depth > MAX_DEPTH || (this.#type ?? type) !== type) return this.#giveUp();
    let hasWidened = this.#type === undefined;
    this.#type = type;
    if (Array.isArray(value))
      for (const item of value) {
        this.#items ??= new Shape();
        hasWidened = this.#items.absorb(item, depth + 1) || hasWidened;
      }
    if (type !== 'object') return hasWidened;
    const known = this.#fields.size;
    for (const [name, field] of Object.entries(value as object)) {
      // A field named like one of Object's own would look present in every payload.
      if (!this.#fields.has(name) && (this.#fields.size >= MAX_FIELDS || name in Object.prototype)) continue;
      const shape = this.#fields.get(name) ?? new Shape();
      this.#fields.set(name, shape);
      hasWidened = shape.absorb(field, depth + 1) || hasWidened;
    }
    if (depth > 0 && this.#fields.size > known) this.#keyGains++;
    const isKeyedById = this.#keyGains > MAX_KEY_GAINS;
    return isKeyedById ? this.#giveUp() : hasWidened;
  }

  /** Gives up on the largest parts until the rest is small enough to declare. */
  trim(maxShapes: number): void {
    while (this.#size() > maxShapes && this.#children().some((child) => child.#size() > 1)) {
      const child = this.#largestChild();
      if (child) child.#mostOfIt().#giveUp();
    }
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

  #children(): Shape[] {
    return this.#items ? [this.#items] : [...this.#fields.values()];
  }

  #size(): number {
    return this.#children().reduce((sum, child) => sum + child.#size(), 1);
  }

  #largestChild(): Shape | undefined {
    return this.#children().sort((a, b) => b.#size() - a.#size())[0];
  }

  /** The innermost shape that holds more than half of the one around it. */
  #mostOfIt(): Shape {
    const child = this.#largestChild();
    return child && child.#size() > this.#size() / 2 ? child.#mostOfIt() : this;
  }

  #giveUp(): true {
    this.#type = 'any';
    this.#items = undefined;
    this.#fields.clear();
    return true;
  }
}

interface Inferred {
  readonly kind: RecordKind;
  /** Absent once the kind takes anything. */
  readonly shape?: Shape;
  readonly versions: number;
  readonly schemaBytes: number;
}

/** Makes up a schema for each kind that a worker prints, so that viewers can plot it, and widens it as payloads differ. */
export class InferredKinds {
  readonly #known = new Map<string, Inferred>();
  #schemaBytes = 0;

  /** A kind that accepts this payload, or why there is none. */
  kindFor(name: string, payload: unknown): RecordKind | string {
    const entry = this.#known.get(name);
    if (!entry && RESERVED.has(name)) return `${name} is one of the companion's own kinds`;
    if (!entry && this.#known.size >= MAX_KINDS) return `a worker may have ${MAX_KINDS} kinds`;
    if (entry && !entry.shape?.absorb(payload)) return entry.kind;
    const shape = entry?.shape ?? new Shape();
    if (!entry) shape.absorb(payload);
    const widened = this.#define(name, shape, entry);
    this.#known.set(name, widened);
    return widened.kind;
  }

  #define(name: string, shape: Shape, before: Inferred | undefined): Inferred {
    // Half of what is left, so that the kind can widen again.
    shape.trim((KIND_SCHEMA_BYTES - (before?.schemaBytes ?? 0)) / 2 / BYTES_A_SHAPE);
    const schema = shape.schema();
    const bytes = Buffer.byteLength(JSON.stringify(schema));
    const spent = { versions: (before?.versions ?? 0) + 1, schemaBytes: (before?.schemaBytes ?? 0) + bytes };
    const fits = spent.schemaBytes <= KIND_SCHEMA_BYTES && this.#schemaBytes + bytes <= ALL_SCHEMA_BYTES;
    // A payload that never settles is still recorded, with no declared fields.
    if (!fits || spent.versions > MAX_VERSIONS)
      return { ...spent, kind: defineRecordKind(name, Type.Unknown()) };
    this.#schemaBytes += bytes;
    return { ...spent, shape, kind: defineRecordKind(name, schema) };
  }
}
