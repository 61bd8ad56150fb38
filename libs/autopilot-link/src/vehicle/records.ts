import type { AutopilotState, builtinKinds, PayloadOf } from '@flight-companion/contracts';

type Kinds = typeof builtinKinds;

/** The name in `builtinKinds` of each kind that the link records. */
export type KindName = Extract<keyof Kinds, `Autopilot${string}`>;
export type Payload<K extends KindName> = PayloadOf<Kinds[K]>;

/** A record, and when its frame was read, on the monotonic clock. */
export type Heard = {
  [K in KindName]: { readonly kind: K; readonly atMs: number; readonly payload: Payload<K> };
}[KindName];

export type Emit = (record: Heard) => void;

export const NOT_CONNECTED: AutopilotState = {
  is_connected: false,
  is_armed: null,
  mode: null,
  is_in_air: null,
  system_status: null,
  firmware: null,
  system_id: null,
  reboots: 0,
};

/** What is still known once the autopilot is not heard. */
export const disconnected = ({ firmware, system_id, reboots }: AutopilotState): AutopilotState => ({
  ...NOT_CONNECTED,
  firmware,
  system_id,
  reboots,
});
