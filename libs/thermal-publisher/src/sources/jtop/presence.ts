import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The client of every jetson-stats release reaches its service here. */
const SOCKET = '/run/jtop.sock';

/** Says why, if nothing points to a jtop on this board. Starting Python to find out takes a third of a second. */
export function whyJtopIsAbsent(python: string): string | undefined {
  const ownCopies = (process.env.PYTHONPATH?.split(delimiter) ?? []).flatMap((dir) =>
    ['jtop', 'jtop.py'].map((name) => join(dir, name)),
  );
  if (python !== 'python3' || [SOCKET, ...ownCopies].some((path) => existsSync(path))) return undefined;
  return `there is no ${SOCKET}, so jetson-stats is not installed, or its service is not running.`;
}
