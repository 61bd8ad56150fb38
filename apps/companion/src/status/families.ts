/** Null is unknown, and is left out. */
export type Value = number | boolean | null;
export type Sample = readonly [labels: Record<string, string>, value: Value];
export type Family = readonly [name: string, help: string, samples: Value | readonly Sample[]];
