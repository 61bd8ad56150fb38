import { Type, type Static } from '@sinclair/typebox';
import { Count, Exact, IsoTime, MonotonicNs } from './fields.js';

export const FdrRecord = Exact({
  schema_version: Type.Literal(1),
  kind: Type.String(),
  producer_id: Type.String(),
  seq: Count("Counts each producer's records from 0, dropped ones included"),
  ts: IsoTime,
  ts_mono_ns: MonotonicNs,
  payload: Type.Unknown(),
});
export type FdrRecord = Static<typeof FdrRecord>;
