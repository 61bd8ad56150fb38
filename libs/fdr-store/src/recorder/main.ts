import { CompanionError, errorMessage } from '@flight-companion/contracts';
import { helperChanges } from '@flight-companion/runtime';
import type { FlightEnding } from '../flight/progress.js';
import type { HandoverState, RecorderEvent, RecorderOrder, RecorderSettings } from './protocol.js';
import { runSession, type Parent } from './session.js';

/** Events beyond this many are dropped, since the companion is stopped or stuck. */
const MAX_UNSENT_EVENTS = 1000;

let ending: FlightEnding | undefined;
let unsent = 0;

function send(event: RecorderEvent): void {
  if (!process.connected || unsent >= MAX_UNSENT_EVENTS) return;
  unsent++;
  process.send?.(event, undefined, undefined, () => {
    unsent--;
  });
}

const parent: Parent = {
  send,
  isStopping: () => ending !== undefined || !process.connected,
  ending: () => ending,
};

// A shutdown signals every process at once. The recorder must outlast the companion, whose end it sees anyway.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => undefined);
const begun = new Promise<HandoverState | undefined>((begin) => {
  process.on('message', (order: RecorderOrder) => {
    if (order.type === 'begin') return begin(order.handoverState);
    ending = order.ending;
    parent.onStopping?.();
  });
  // An order that came while this file was loading is delivered before this.
  const giveUp = () => setImmediate(begin, undefined);
  if (process.connected) process.once('disconnect', giveUp);
  else giveUp();
});
process.once('disconnect', () => parent.onStopping?.());
helperChanges.follow((change) => send({ type: 'helper', change }));
process.stderr.on('error', () => undefined);

try {
  // RecorderProcess wrote this argument.
  const settings = JSON.parse(process.argv[2] ?? '') as RecorderSettings;
  await runSession(settings, await begun, parent);
} catch (error) {
  process.exitCode = 1;
  send({
    type: 'failed',
    code: error instanceof CompanionError ? error.code : 'recorder_failed',
    message: errorMessage(error),
  });
}

const exitWhenSent = setInterval(() => {
  if (unsent === 0 || !process.connected) process.exit();
}, 1);
setTimeout(() => {
  clearInterval(exitWhenSent);
  process.exit();
}, 1000);
