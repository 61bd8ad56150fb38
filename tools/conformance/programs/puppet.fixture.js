// src/puppets.fixture.ts lists its orders.
import { createInterface } from 'node:readline';
import { defineRecordKind, Type } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { ThermalReader } from '@flight-companion/thermal-publisher';

const N = Type.Number();
const B = Type.Boolean();
const S = Type.String();
const kind = (name, fields) => defineRecordKind(name, Type.Object(fields));
const Small = kind('small', { n: N });
const Mixed = kind('mixed', { n: N, text: S });
let fdr = undefined;
let thermal = undefined;
let n = 0;

function repeat(count, publish) {
  let accepted = 0;
  for (let left = Number(count); left > 0; left--) accepted += Number(publish().ok);
  return accepted;
}

const orders = {
  open(producerId, capacity, overflow) {
    fdr = FdrClient.open({ producerId, capacityBytes: Number(capacity), overflow });
  },
  small: (count) => repeat(count, () => fdr.publish(Small, { n: 0 })),
  mixed: (count) =>
    repeat(count, () => {
      const payload = { n, text: 'x'.repeat(n % 40) };
      n++;
      return fdr.publish(Mixed, payload);
    }),
  vectors() {
    const fix = Type.Union([Type.Literal('none'), Type.Literal('3d')]);
    const basics = {
      x: N,
      ok: B,
      fix,
      gone: Type.Optional(N),
      maybe: Type.Union([N, Type.Null()]),
      pair: Type.Tuple([B, N]),
    };
    fdr.publish(kind('basics', basics), {
      x: 1.5,
      ok: true,
      fix: '3d',
      maybe: null,
      pair: [false, Infinity],
    });
    fdr.publish(
      kind('strings', {
        ascii: S,
        wide: S,
        raw: Type.Uint8Array(),
        big: Type.BigInt(),
        flags: Type.Array(B),
      }),
      {
        ascii: 'map',
        wide: '温度',
        raw: Uint8Array.of(0, 255),
        big: -(2n ** 63n),
        flags: [true, false],
      },
    );
    fdr.publish(defineRecordKind('numbers', Type.Array(N)), Float32Array.of(0.1, -2));
    fdr.publish(Small, { n: 1.5 }, { capturedAtNs: 999 });
  },
  thermal: () => {
    thermal ??= ThermalReader.open();
    return thermal.read();
  },
  recording: () => fdr.stats().isRecording,
  close: () => fdr.close(),
};

for await (const line of createInterface({ input: process.stdin })) {
  const [name, ...words] = line.split(' ');
  try {
    console.log(JSON.stringify(orders[name](...words) ?? 'ok'));
  } catch (error) {
    console.log(JSON.stringify(`${error.code} ${error.message}`));
  }
}
