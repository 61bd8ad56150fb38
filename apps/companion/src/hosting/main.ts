// The process that hosts the modules and processors. Each has a thread, so that frames pass between them without a copy.
import { writeFileSync } from 'node:fs';
import { errorMessage, rememberSecrets } from '@flight-companion/contracts';
import { LinkBus } from '@flight-companion/link-monitor';
import { attempt, oomScoreOf, setOomScore } from '@flight-companion/runtime';
import { logRingWarnings } from '../rings/own-ring.js';
import { logger, send, sendIfRoom } from './channel.js';
import { blame, handleFaultsOnSignalStacks } from './crash-marks.js';
import { shareLink } from './link-relay.js';
import { ModuleRunner } from './module-runner.js';
import { ProcessorSlot } from './processor-slot.js';
import type { HostOrder, HostSettings, Runner, UnitEvent } from './protocol.js';
import { watchForRunaway } from './runaway-watch.js';
import { SharedSnapshot } from './shared-snapshot.js';

const PULSE_MS = 500;

const link = new LinkBus({ onFailureReport: () => send({ type: 'link_failure' }) });
const autopilot = new SharedSnapshot();
const processors = new Map<number, ProcessorSlot>();
const launches = new Map<number, { index: number; runner: Runner }>();
/** They come through the channel, since the units' options may hold secrets. */
let settings: HostSettings | undefined;

/** With the programs that the modules have started. */
const die = () => process.kill(0, 'SIGKILL');

function begin(given: HostSettings): void {
  settings = given;
  rememberSecrets([given.units, process.env]);
  given.units.forEach(({ type, config }, index) => {
    if (type === 'processor') processors.set(index, new ProcessorSlot(config, index, given.runtimeDir));
  });
  const allowedBytes = given.units.map(({ config }) => config.max_memory_bytes);
  watchForRunaway(allowedBytes, (reason, index) => {
    if (index !== undefined) blame(index);
    attempt(() => writeFileSync(2, `${reason}\n`));
    die();
  });
}

function run(index: number, tell: (event: UnitEvent) => void): Runner {
  const unit = settings?.units[index];
  const processor = processors.get(index);
  if (processor) return processor.launch(tell);
  if (!settings || unit?.type !== 'module') throw new Error(`there is no unit ${index}`);
  const { runtimeDir, ringBytes } = settings;
  const data = { config: unit.config, index, runtimeDir, ringBytes, autopilot: autopilot.memory };
  return new ModuleRunner({ ...data, link: shareLink(link) }, [...processors.values()], tell);
}

function launch(id: number, index: number): void {
  const tell = (event: UnitEvent) =>
    (event.type === 'alive' ? sendIfRoom : send)({ type: 'unit', id, event });
  try {
    const runner = run(index, tell);
    launches.set(id, { index, runner });
    void runner.gone.then(() => {
      launches.delete(id);
      tell({ type: 'gone' });
    });
  } catch (error) {
    tell({
      type: 'fault',
      during: 'start',
      message: `its thread could not be started: ${errorMessage(error)}`,
    });
    tell({ type: 'gone' });
  }
}

async function stop(id: number, graceMs: number): Promise<void> {
  const isInTime = (await launches.get(id)?.runner.stop(graceMs)) ?? true;
  if (!isInTime) send({ type: 'unit', id, event: { type: 'overdue' } });
}

function pulse(): void {
  sendIfRoom({ type: 'pulse' });
  for (const [id, { index }] of launches) {
    const metrics = processors.get(index)?.coordinator?.metrics();
    if (metrics) sendIfRoom({ type: 'unit', id, event: { type: 'metrics', metrics } });
  }
}

function obey(order: HostOrder): void {
  switch (order.type) {
    case 'begin':
      return begin(order.settings);
    case 'autopilot':
      return autopilot.write(order.snapshot, order.atNs);
    case 'link':
      return link.publish(order.state);
    case 'launch':
      return launch(order.id, order.index);
    case 'stop':
      return void stop(order.id, order.graceMs);
    case 'give_up':
      return processors.get(order.index)?.settle();
    case 'exit':
      process.exit();
  }
}

// It runs the user's code, so the service's protection against the OOM killer is not for it.
if (oomScoreOf('self') < 0) setOomScore('self', 0);
handleFaultsOnSignalStacks();
logRingWarnings(logger);
// A shutdown signals every process at once. The modules still get their `stop`, from the companion.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
process.on('disconnect', die).on('message', obey);
if (!process.connected) die();
setInterval(pulse, PULSE_MS);
pulse();
