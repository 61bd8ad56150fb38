import { appendFileSync } from 'node:fs';
import { threadId } from 'node:worker_threads';

export const id = 'scripted';
export const capabilities = ['echo'];

let options;
let logger;
const shared = new Uint8Array(8);
const note = (text) => options.diary && appendFileSync(options.diary, `${text}\n`);
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

export function onStart(context) {
  ({ options, logger } = context);
  note(`start ${threadId}`);
  if (options.start === 'throw') throw new Error('no model');
  if (options.start === 'hang') block(Infinity);
  return options.start === 'fail' ? { error: 'no device' } : undefined;
}

/** Each input says what to do. The output says what batch it was in. */
export async function process(entries) {
  note(`batch ${threadId} ${entries.map(({ input }) => input.n)}`);
  for (const { input, resolve, reject } of entries) {
    if (input.gate) Atomics.wait(input.gate, 0, 0);
    if (input.ms) block(input.ms);
    if (input.act === 'throw') throw new Error('bad batch');
    if (input.act === 'fail') return { error: 'bad batch' };
    if (input.act === 'exit') globalThis.process.exit(1);
    if (input.act === 'never') await new Promise(() => undefined);
    if (input.act === 'print') console.log('from the model');
    if (input.act === 'warn') logger.warn('model.blurred', 'Blurred.', { n: input.n });
    if (input.act === 'share') {
      resolve(shared, [shared.buffer]);
      continue;
    }
    if (input.frame) input.frame[0]++;
    if (input.act === 'reject') reject('bad item');
    else if (input.act !== 'ignore')
      resolve(
        input.act === 'uncloneable' ? () => 0 : { n: input.n, size: entries.length, first: input.frame?.[0] },
      );
  }
  return undefined;
}

export function onStop() {
  note(`stop ${threadId}`);
  if (options.stop === 'hang') block(Infinity);
  if (options.stop === 'throw') throw new Error('bad stop');
}
