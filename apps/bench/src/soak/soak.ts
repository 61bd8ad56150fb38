import { setTimeout as sleep } from 'node:timers/promises';
import { listFlights, readFlight, recoverFlight, verifyFlight } from '@flight-companion/fdr-store';
import { seededRandom } from '../timing.js';
import { inWorkspace, makeWorkspace } from '../workspace.js';
import { ProducerAudit, type AuditTotals } from './audit.js';
import { Companion, makeProducers, type Producer } from './processes.js';

const VICTIMS = [
  'producer',
  'producer',
  'recorder',
  'recorder',
  'recorder',
  'companion',
  'both',
  'everything',
] as const;
type Victim = (typeof VICTIMS)[number];

export interface SoakResult extends AuditTotals {
  readonly ok: boolean;
  readonly seed: number;
  readonly producers: string[];
  readonly kills: Partial<Record<Victim, number>>;
  readonly flights: number;
  /** Flights that fail verification, or whose manifest reports damage. */
  readonly bad_flights: string[];
}

interface SoakOptions {
  readonly kills: number;
  readonly seed: number;
  readonly onKill: (done: number) => void;
}

/** Kills producers, the recorder and the companion at random under load, then accounts for every record. */
export const soak = (options: SoakOptions): Promise<SoakResult> =>
  inWorkspace(({ flightsDir: buildDir }) => soakWith(buildDir, options));

async function soakWith(buildDir: string, options: SoakOptions): Promise<SoakResult> {
  const workspace = makeWorkspace();
  const random = seededRandom(options.seed);
  const companion = new Companion(workspace);
  const producers = await makeProducers(workspace.runtimeDir, buildDir);
  const kills: SoakResult['kills'] = {};
  try {
    for (let done = 0; done < options.kills; done++) {
      const victimDraw = random();
      const producerDraw = random();
      const waitDraw = random();
      const delayDraw = random();
      const victim = VICTIMS[Math.floor(victimDraw * VICTIMS.length)] ?? 'producer';
      for (const producer of producers) producer.ensureRunning();
      // Most kills land in mid-flight, and the rest during a start, a resume or a recovery.
      await keepUp(companion, () => companion.isReady || waitDraw < 0.3);
      await sleep(delayDraw * 900);
      await killVictim(
        victim,
        companion,
        victim === 'everything'
          ? producers
          : producers.slice(Math.floor(producerDraw * producers.length)).slice(0, 1),
      );
      kills[victim] = (kills[victim] ?? 0) + 1;
      options.onKill(done + 1);
    }
    await keepUp(companion, () => companion.isReady);
  } finally {
    await Promise.all(producers.map((producer) => producer.kill()));
    await companion.end('SIGTERM');
  }
  const result = await audit(workspace.flightsDir, producers);
  const ok =
    result.unaccounted === 0 &&
    result.duplicated === 0 &&
    result.bad_flights.length === 0 &&
    result.recorded > 0 &&
    !producers.some(({ hasFailed }) => hasFailed);
  // After a failure the flights are the evidence.
  if (ok) workspace.remove();
  else
    process.stderr.write(
      `The flights are kept in ${workspace.flightsDir}, and the rings in ${workspace.runtimeDir}.\n`,
    );
  return { ok, seed: options.seed, producers: producers.map(({ id }) => id), kills, ...result };
}

async function keepUp<T>(companion: Companion, probe: () => T): Promise<NonNullable<T>> {
  for (const giveUpMs = performance.now() + 60_000; performance.now() < giveUpMs; await sleep(10)) {
    companion.ensureRunning();
    const found = probe();
    if (found) return found;
  }
  throw new Error('the companion did not come up within 60 s');
}

async function killVictim(victim: Victim, companion: Companion, producers: Producer[]): Promise<void> {
  if (victim !== 'producer' && victim !== 'companion') {
    const pid = await keepUp(companion, () => companion.recorderPid());
    try {
      process.kill(pid, 'SIGKILL');
    } catch {
      // It has just died by itself.
    }
  }
  if (victim !== 'producer' && victim !== 'recorder') await companion.end('SIGKILL');
  if (victim === 'producer' || victim === 'everything')
    await Promise.all(producers.map((producer) => producer.kill()));
}

async function audit(flightsDir: string, producers: Producer[]) {
  const audits = producers.map((producer) => ({ producer, audit: new ProducerAudit(producer.id) }));
  const flights = listFlights(flightsDir);
  const bad_flights: string[] = [];
  for (const { path } of flights) {
    const { losses } = recoverFlight(path, { lockWaitMs: 20_000 });
    if (!verifyFlight(path).ok || losses.some(({ cause }) => cause !== 'ring_overrun'))
      bad_flights.push(path);
    for await (const record of readFlight(path, { onDamage: () => undefined }))
      for (const each of audits) each.audit.add(record);
    for (const each of audits) each.audit.endFlight();
  }
  const totals = audits.map((each) => each.audit.finish(each.producer.published()));
  const sum = (field: keyof AuditTotals) => totals.reduce((total, each) => total + each[field], 0);
  const published = sum('published');
  const recorded = sum('recorded');
  const dropped = sum('dropped');
  return {
    flights: flights.length,
    published,
    recorded,
    dropped,
    unaccounted: sum('unaccounted'),
    duplicated: sum('duplicated'),
    bad_flights,
  };
}
