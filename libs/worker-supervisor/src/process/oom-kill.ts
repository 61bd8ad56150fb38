import { withTimeout } from '@flight-companion/runtime';

const ANSWER_WAIT_MS = 1000;

export type OomKill = 'certain' | 'likely';

interface End {
  readonly pid: number;
  readonly exit_code: number | null;
  readonly signal: string | null;
}

export type OomCheck = (end: End) => Promise<OomKill | undefined>;

/** The fault of a process that the OOM killer has ended, or has taken a child from. Undefined for any other. */
export async function oomFaultOf(
  end: End,
  how: string,
  check: OomCheck,
): Promise<{ failure: string; oom_kill: OomKill } | undefined> {
  const ask = async () => check(end);
  const oom_kill = await withTimeout(ANSWER_WAIT_MS, ask()).catch(() => undefined);
  if (oom_kill === undefined) return undefined;
  const what = end.signal === 'SIGKILL' ? 'it' : 'one of its processes';
  const cause = `the kernel's OOM killer ${oom_kill === 'likely' ? 'most likely ' : ''}took ${what} for lack of memory`;
  return { failure: `${how}: ${cause}`, oom_kill };
}
