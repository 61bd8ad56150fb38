import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { CompanionStatus } from '@flight-companion/contracts';
import { listFlights, verifyFlight } from '@flight-companion/fdr-store';
import { runCompanion, type CompanionRun } from '../companion-run.js';
import { startUpstream } from '../endurance/servers.js';
import { seededRandom } from '../timing.js';
import { inWorkspace } from '../workspace.js';
import { ACTIONS, drawFault, hitProcess, hitThread, type Fault } from './faults.js';

/** The longest limit on silence, and a start. */
const RECOVERY_MS = 60_000;
const LOOK_MS = 100;
/** A worker that is told to stop takes a moment to do so, and the status half a second to show it. */
const SETTLE_MS = 1000;
const HEARTBEATS = `echo '{"type":"hello","protocol_version":1}'; while sleep 0.2; do echo '{"type":"heartbeat"}'; done`;

const built = (name: string) => JSON.stringify(fileURLToPath(import.meta.resolve(`#package/dist/${name}`)));

/** Every helper that needs no hardware. No fleet server answers, so the uplink keeps trying. */
const configFor = (linkUrl: string) => `
[inference]
stable_after_s = 0.1
[mavlink]
url = "simulated"
[link]
targets = ["${linkUrl}"]
online_interval_s = 1
offline_interval_s = 1
[fleet]
urls = ["${linkUrl.replace('http', 'nats')}"]
vehicle_id = "soak"
[[processors]]
name = "echo"
path = ${built('models/echo.js')}
max_restarts = 1000
[[modules]]
name = "navigation"
path = ${built('endurance/module.js')}
restart = "always"
stable_after_s = 0.1
[[workers]]
name = "steps"
handshake = false
command = [${JSON.stringify(process.execPath)}, ${built('benches/step-printer.js')}, "1e9", "50"]
[[workers]]
name = "heartbeats"
command = ["sh", "-c", ${JSON.stringify(HEARTBEATS)}]
`;

export interface HelperSoakResult {
  /** Such as "pause recorder", in their order. */
  readonly faults: string[];
  /** What should not have happened. */
  readonly harms: string[];
}

interface HelperSoakOptions {
  readonly faults: number;
  readonly seed: number;
  readonly onFault: (done: number) => void;
}

/** The helpers, and the threads of the module and the processor. */
const victimsIn = ({ helpers = [], hosted = [] }: CompanionStatus) => [
  ...helpers,
  ...hosted
    .filter(({ type }) => type === 'module' || type === 'processor')
    .map((each) => ({ ...each, pid: null })),
];

const pidsIn = ({ workers }: CompanionStatus) => workers.map(({ pid }) => pid).join(' and ');

/** Kills, pauses, starves and freezes the companion's helpers at random, and checks that the workers never notice. */
export const soakHelpers = (options: HelperSoakOptions): Promise<HelperSoakResult> =>
  inWorkspace(async (workspace) => {
    const ordersDir = join(workspace.runtimeDir, 'orders');
    mkdirSync(ordersDir);
    const upstream = await startUpstream();
    const env = { NODE_OPTIONS: `--require ${built('soak/thread-faults.cjs')}`, SOAK_ORDERS: ordersDir };
    const run = await runCompanion(
      workspace,
      ['--simulate', '--http', '127.0.0.1:0'],
      configFor(upstream.url),
      env,
    );
    const result = await hitInTurn(run, ordersDir, options).finally(() => run.stop().finally(upstream.close));
    const flights = listFlights(workspace.flightsDir);
    if (flights.length !== 1 || !flights.every(({ path }) => verifyFlight(path).ok))
      result.harms.push('the run did not leave one intact flight');
    return result;
  });

async function hitInTurn(
  run: CompanionRun,
  ordersDir: string,
  options: HelperSoakOptions,
): Promise<HelperSoakResult> {
  const random = seededRandom(options.seed);
  const result: HelperSoakResult = { faults: [], harms: [] };
  let before = await recovery(run, () => true);
  const names = victimsIn(before ?? (await statusOf(run))).map(({ name }) => name);
  let deck: { name: string; action: Fault['action'] }[] = [];
  while (before && result.faults.length < options.faults) {
    // Each pair has its turn before any has a second.
    if (deck.length === 0) deck = names.flatMap((name) => ACTIONS.map((action) => ({ name, action })));
    const [card] = deck.splice(Math.floor(random() * deck.length), 1);
    const victim = victimsIn(before).find(({ name }) => name === card?.name);
    if (!card || !victim) break;
    const fault = drawFault(card.action, random);
    const label = `${card.action} ${card.name}`;
    const mustRestart = card.action === 'kill' || card.action === 'freeze';
    result.faults.push(label);
    await (victim.pid === null ? hitThread(ordersDir, victim.name, fault) : hitProcess(victim.pid, fault));
    const after = await recovery(run, (status) => {
      const victims = victimsIn(status);
      const { restarts = 0 } = victims.find(({ name }) => name === victim.name) ?? {};
      return victims.length >= names.length && (!mustRestart || restarts > victim.restarts);
    });
    const mayRestartWorkers = mustRestart && victim.name === 'workers';
    if (after && pidsIn(after) !== pidsIn(before) && !mayRestartWorkers)
      result.harms.push(
        `after "${label}" the workers were ${pidsIn(after)}, and no longer ${pidsIn(before)}`,
      );
    before = after;
    options.onFault(result.faults.length);
  }
  if (!before) result.harms.push(`after "${result.faults.at(-1) ?? 'the start'}" not everything ran again`);
  return result;
}

const statusOf = async ({ httpUrl }: CompanionRun) =>
  (await (await fetch(`${httpUrl ?? ''}/api/status`)).json()) as CompanionStatus;

/** The status once everything has run and recorded for a second, or undefined if that does not come. */
async function recovery(
  run: CompanionRun,
  hasHappened: (status: CompanionStatus) => boolean,
): Promise<CompanionStatus | undefined> {
  let wellSinceMs: number | undefined;
  for (const giveUpMs = performance.now() + RECOVERY_MS; performance.now() < giveUpMs; await sleep(LOOK_MS)) {
    const status = await statusOf(run).catch(() => undefined);
    if (!status) return undefined;
    const { helpers = [], hosted = [], recorder, thermal } = status;
    const isAllRunning = [...helpers, ...hosted].every(({ state }) => state === 'running');
    const isWell =
      isAllRunning && recorder.is_recording && thermal.is_telemetry_available && hasHappened(status);
    wellSinceMs = isWell ? (wellSinceMs ?? performance.now()) : undefined;
    if (performance.now() - (wellSinceMs ?? Infinity) >= SETTLE_MS) return status;
  }
  return undefined;
}
