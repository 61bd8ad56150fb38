export interface Figure {
  readonly name: string;
  readonly value: number;
  readonly unit: 'ns' | 'ms' | 's' | '%' | 'x' | 'MB' | 'B' | '/s';
  /** Null for a figure that is only there for comparison. */
  readonly target: { readonly at_most: number } | { readonly at_least: number } | null;
  /** A board that misses this target is not fit to fly. Every other target is a goal. */
  readonly is_requirement?: boolean;
  readonly method: string;
  /** With `--baseline`: the earlier run's value, or null if it has none. */
  readonly baseline?: number | null;
}

export interface Bench {
  readonly name: string;
  /** It runs only when it is named. */
  readonly isSlow?: boolean;
  /** `scale` multiplies the number of samples: 1 by default, 5 for the full method, and 0.1 for a rough look. */
  run(scale: number): Promise<Figure[]>;
}

/** A value that could not be measured (NaN) meets no target. */
export function isMet({ value, target }: Figure): boolean {
  if (target === null) return true;
  return 'at_most' in target ? value <= target.at_most : value >= target.at_least;
}

/** Whether it makes the bench exit 1. A target that could not be measured always does: something is broken. */
export const fails = (figure: Figure, isStrict: boolean): boolean =>
  !isMet(figure) && (isStrict || figure.is_requirement === true || Number.isNaN(figure.value));

const rounded = (value: number) => (Math.abs(value) >= 100 ? value.toFixed(0) : value.toPrecision(3));

export function describeFigure(figure: Figure, isStrict = false): string {
  const { name, value, unit, target, method } = figure;
  const bound =
    target && ('at_most' in target ? `<= ${rounded(target.at_most)}` : `>= ${rounded(target.at_least)}`);
  const verdict = target === null ? '' : isMet(figure) ? 'ok' : fails(figure, isStrict) ? 'FAIL' : 'miss';
  const measured = `${rounded(value)} ${unit}`.padStart(10);
  return `${verdict.padEnd(5)}${name.padEnd(52)}${measured}${bound ? `   ${figure.is_requirement ? 'required' : 'goal'} ${bound} ${unit}` : ''}\n       ${method}${describeChange(figure)}`;
}

function describeChange({ value, unit, target, baseline }: Figure): string {
  if (baseline === undefined) return '';
  if (baseline === null) return '\n       not in the baseline';
  const percent = baseline === 0 ? '' : ` by ${Math.abs((value / baseline - 1) * 100).toFixed(0)}%`;
  const words =
    target === null ? ['higher', 'lower'] : 'at_least' in target ? ['better', 'worse'] : ['worse', 'better'];
  const change =
    value === baseline || Number.isNaN(value)
      ? ''
      : `: now ${words[value > baseline ? 0 : 1] ?? ''}${percent}`;
  return `\n       the baseline was ${rounded(baseline)} ${unit}${change}`;
}
