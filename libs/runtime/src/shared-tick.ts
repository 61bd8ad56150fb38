/** Waking up costs an idle thread more than most of what it then does, so its slow jobs share one timer. */
const TICK_MS = 500;

const jobs = new Set<{ ticks: number; left: number; run: () => void }>();
let timer: NodeJS.Timeout | undefined;

function tick(): void {
  for (const job of [...jobs]) {
    if (!jobs.has(job)) continue;
    job.left--;
    if (job.left > 0) continue;
    job.left = job.ticks;
    job.run();
  }
}

/**
 * An interval that does not keep the thread alive. If `periodMs` is a multiple of 500, the first call may come
 * up to 500 ms early. Returns a function that ends it.
 */
export function repeatEvery(periodMs: number, run: () => void): () => void {
  if (periodMs % TICK_MS !== 0) {
    const own = setInterval(run, periodMs).unref();
    return () => clearInterval(own);
  }
  const job = { ticks: periodMs / TICK_MS, left: periodMs / TICK_MS, run };
  jobs.add(job);
  timer ??= setInterval(tick, TICK_MS).unref();
  return () => {
    if (!jobs.delete(job) || jobs.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  };
}
