import { defineRecordKind } from '@flight-companion/contracts';
import { runtimeDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect, onTestFinished } from 'vitest';
import { Drain } from './drain.fixture.js';
import { FdrClient } from './index.js';

export const Numbers = Type.Array(Type.Number());
export const kindOf = (schema) => defineRecordKind('k', schema);

/** Publishes each and reads it as the recorder would. Gives the payload's text, or the refusal. */
export function roundTripper() {
  const dir = runtimeDir();
  const client = FdrClient.open({ producerId: 'p', runtimeDir: dir });
  const drain = new Drain(dir);
  onTestFinished(() => {
    client.close();
    drain.close();
  });
  return (kind, payload, options) => {
    const result = client.publish(kind, payload, options);
    drain.records = [];
    drain.read().release();
    expect(drain.damage).toEqual([]);
    expect(drain.dropped).toBe(0);
    expect(drain.records.length).toEqual(result.ok ? 1 : 0);
    return result.ok ? drain.records[0] : result;
  };
}
