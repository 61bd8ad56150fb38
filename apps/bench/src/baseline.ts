import { CompanionError, compileValidator, readTextFile, Type } from '@flight-companion/contracts';
import type { Figure } from './figure.js';

const MAX_BYTES = 1024 * 1024;
const validator = compileValidator(
  Type.Object({
    machine: Type.String(),
    figures: Type.Array(
      Type.Object({ name: Type.String(), value: Type.Union([Type.Number(), Type.Null()]) }),
    ),
  }),
);

export interface Baseline {
  readonly machine: string;
  /** The figure, with its earlier value if there is one. */
  readonly annotate: (figure: Figure) => Figure;
}

export function readBaseline(path: string): Baseline {
  const text = readTextFile(path, MAX_BYTES);
  let parsed: unknown;
  try {
    // `npm run bench` prints its own lines first.
    parsed = JSON.parse(text.slice(text.search(/^\{/m)));
  } catch {
    throw new CompanionError(
      'input_unreadable',
      `${path} is not JSON. Save a baseline with "companion-bench --json > FILE".`,
    );
  }
  const { machine, figures } = validator.parse(
    parsed,
    `${path} is not the output of --json`,
    'input_unreadable',
  );
  return {
    machine,
    annotate: (figure) => ({
      ...figure,
      baseline: figures.find(({ name }) => name === figure.name)?.value ?? null,
    }),
  };
}
