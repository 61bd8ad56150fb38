import type { CompanionStatus } from '@flight-companion/contracts';
import type { Family } from './families.js';

/** No position is among them. */
export function autopilotFamilies({ autopilot }: CompanionStatus): Family[] {
  if (!autopilot) return [];
  const { traffic } = autopilot;
  return [
    ['autopilot_connected', "Whether the autopilot's heartbeat arrives.", autopilot.is_connected],
    ['autopilot_armed', 'Whether the aircraft is armed. Absent when unknown.', autopilot.is_armed],
    [
      'autopilot_battery_volts',
      "The voltage of the aircraft's battery.",
      autopilot.battery?.voltage_v ?? null,
    ],
    [
      'autopilot_frames_total',
      'MAVLink frames that have arrived: read, of another message, or damaged.',
      [
        [{ result: 'read' }, traffic.frames],
        [{ result: 'unknown' }, traffic.unknown_frames],
        [{ result: 'bad' }, traffic.bad_frames],
      ],
    ],
    ['autopilot_noise_bytes_total', 'Bytes outside any frame.', traffic.noise_bytes],
    ['autopilot_sent_bytes_total', 'Bytes sent to the autopilot.', traffic.bytes_sent],
  ];
}
