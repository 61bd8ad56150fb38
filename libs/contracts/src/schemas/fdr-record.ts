import { Type, type Static } from '@sinclair/typebox';
import { Count, Exact, IsoTime, MonotonicNs } from './fields.js';

/**
 * One record as it is read back from the flight data recorder (FDR): its payload, and who published it when.
 */
export const FdrRecord = Exact({
  schema_version: Type.Literal(1),
  kind: Type.String(),
  producer_id: Type.String(),
  seq: Count("Counts the records of each producer's ring from 0, dropped ones included"),
  ts: IsoTime,
  ts_mono_ns: MonotonicNs,
  captured_mono_ns: Type.Optional(
    Count('The capturedAtNs that was published with it, on the clock of ts_mono_ns'),
  ),
  other_clock_ns: Type.Optional(
    Count(
      "Its time on a clock that is not the flight's, such as an earlier boot's. ts then says only when it was found",
    ),
  ),
  is_repeat: Type.Optional(
    Type.Boolean({
      description: 'A copy of a latched record from before this part of the flight. ts is that of the copy',
    }),
  ),
  schema: Type.Optional(
    Type.Unknown({
      description:
        "If schemas were asked for: the JSON Schema of this producer's records of this kind, from this one on",
    }),
  ),
  payload: Type.Unknown(),
});
export type FdrRecord = Static<typeof FdrRecord>;
