import { defineRecordKind, WorkerMessage } from '@flight-companion/contracts';
import { parsePythonJson } from '@flight-companion/runtime';

// Kinds' checks let NaN through, which a diverged training run needs.
const checks = new Map(
  WorkerMessage.anyOf.map((schema) => [
    schema.properties.type.const as string,
    defineRecordKind('message', schema).explain,
  ]),
);

export interface ReadLine {
  /** What is not a message: the whole line, or a progress bar that a message was printed after. */
  readonly text?: string;
  readonly message?: WorkerMessage;
  /** The message as standard JSON. */
  readonly json?: string;
  /** It was meant as a message of this type, and is not valid. The type of a very long line may be unknown. */
  readonly invalid?: { readonly type: string | undefined; readonly problem: string };
}

export function readLine(line: string): ReadLine {
  const start = line.startsWith('{') ? 0 : line.indexOf('{"');
  if (start < 0) return { text: line };
  const candidate = start === 0 ? line : line.slice(start);
  const parsed = parsePythonJson(candidate, 'as_text');
  if (!parsed) {
    const type = /^\{\s*"type"\s*:\s*"(\w+)"/.exec(candidate)?.[1] ?? '';
    return checks.has(type)
      ? { invalid: { type, problem: 'it is cut short, or is not JSON' } }
      : { text: line };
  }
  const { type } = parsed.value as { type?: unknown };
  if (typeof type !== 'string' || !checks.has(type)) return { text: line };
  const checked = checkMessage(type, parsed.value, parsed.isStandard ? candidate : undefined);
  return start > 0 && line.slice(0, start).trim() !== ''
    ? { ...checked, text: line.slice(0, start) }
    : checked;
}

/** For a line that was skipped, from its two ends. A record has one large field, so its type is at one of them. */
export function readTooLong(bytes: number, excerpt: string): ReadLine {
  const type = /"type"\s*:\s*"(record|step|episode)"/.exec(excerpt)?.[1];
  const invalid = { type, problem: `a line of ${bytes} bytes is over the limit of 1 MiB` };
  return type === undefined ? { invalid, text: excerpt } : { invalid };
}

export function checkMessage(type: string, value: unknown, json?: string): ReadLine {
  const problem = checks.get(type)?.(value)?.message;
  // The check for this type has just passed.
  const message = value as WorkerMessage;
  if (problem !== undefined) return { invalid: { type, problem } };
  return type === 'step' || type === 'episode'
    ? { message, json: json ?? toStandardJson(value) }
    : { message };
}

/** With NaN and the infinities as strings, as in a flight. */
const toStandardJson = (value: unknown): string =>
  JSON.stringify(value, (_, each: unknown) =>
    typeof each === 'number' && !Number.isFinite(each) ? String(each) : each,
  );
