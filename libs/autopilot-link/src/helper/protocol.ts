// Between the library and its helper process. The settings are its argument, and each message is one line of JSON.
import type { ComputerHealth } from '../pilot/health.js';
import type { Endpoint, TransportFailure } from '../transport/transport.js';
import type { Heard, Payload } from '../vehicle/records.js';
import type { VehicleMemory } from '../vehicle/vehicle.js';

export type Traffic = Payload<'AutopilotTraffic'>;

export const NO_TRAFFIC: Traffic = {
  bytes_received: 0,
  frames: 0,
  signed_frames: 0,
  unknown_frames: 0,
  bad_frames: 0,
  noise_bytes: 0,
  frames_sent: 0,
  bytes_sent: 0,
  frames_unsent: 0,
  disconnects: 0,
};

export interface HelperSettings extends VehicleMemory {
  readonly endpoint: Endpoint;
  readonly componentId: number;
  /** With `greetings`, it sends only the heartbeats without which the other end would stay silent. */
  readonly sends: 'all' | 'greetings' | 'nothing';
  /** What earlier helpers have counted. */
  readonly traffic: Traffic;
}

/** Why no autopilot is heard. */
export type Obstacle =
  | TransportFailure
  | {
      readonly code: 'silent' | 'not_mavlink' | 'no_autopilot' | 'port_hung' | 'helper_failed';
      readonly detail?: string;
    };

/** The health comes once a second, and nothing is sent without it. So a host that is stuck has no heartbeat. */
export interface Order {
  readonly health: ComputerHealth;
  /** It sends the texts that are still due, reports what it holds back, and exits. */
  readonly isLast: boolean;
}

export interface Report {
  readonly records: readonly Heard[];
  /** In the answer to each order. */
  readonly link?: { readonly traffic: Traffic; readonly obstacle: Obstacle | undefined };
}
