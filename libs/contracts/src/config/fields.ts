import { Type } from '@sinclair/typebox';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

/** `is_path` marks the values that are resolved against the config file's folder. */
export const Path = (description: string, fallback?: string) =>
  Type.String({
    minLength: 1,
    description,
    is_path: true,
    ...(fallback === undefined ? {} : { default: fallback }),
  });

/** A bare name is looked for by the system. With a slash in it, it is a path. */
export const Program = (description: string, fallback: string) =>
  Type.String({ minLength: 1, description, is_path: 'with_slash', default: fallback });

export const Options = (description: string) => Type.Record(Type.String(), Type.Unknown(), { description });

export const Seconds = (description: string, maximum: number, fallback?: number) =>
  Type.Number({
    exclusiveMinimum: 0,
    maximum,
    description,
    ...(fallback === undefined ? {} : { default: fallback }),
  });

export const Whole = (description: string, minimum: number, maximum: number, fallback?: number) =>
  Type.Integer({ minimum, maximum, description, ...(fallback === undefined ? {} : { default: fallback }) });

/** `is_secret` marks the values that are never printed, logged or recorded. */
export const Secret = (description: string) =>
  Type.Optional(Type.String({ minLength: 1, description, is_secret: true }));
