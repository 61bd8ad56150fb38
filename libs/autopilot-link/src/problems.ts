import type { AutopilotStatus } from '@flight-companion/contracts';
import type { HelperSettings, Obstacle } from './helper/protocol.js';
import type { Endpoint } from './transport/transport.js';

export type Problem = NonNullable<AutopilotStatus['problem']>;

const OTHER_READER =
  'No other program may read the port: stop a console on it ("sudo systemctl disable --now nvgetty" on a Jetson), or share it through mavlink-router.';

function placeOf(endpoint: Endpoint): string {
  if (endpoint.type === 'simulated') return 'the simulated autopilot';
  if (endpoint.type === 'serial') return endpoint.path;
  const { type, host, port } = endpoint;
  return `${type}://${host.includes(':') ? `[${host}]` : host}:${port}`;
}

function silenceFix({ endpoint, sends }: HelperSettings): string {
  if (endpoint.type === 'serial')
    return `Check that the autopilot has power, that TX goes to RX and the grounds are joined, and that MAVLink is on for its port (PX4: MAV_1_CONFIG; ArduPilot: SERIALn_PROTOCOL = 2). ${OTHER_READER}`;
  if (endpoint.type === 'udpin' || endpoint.type === 'tcpin')
    return 'Check that the autopilot has power, and that it or the router sends to this address. One of 127.0.0.1 hears only this board.';
  if (endpoint.type !== 'tcpout' && sends === 'nothing')
    return 'The other end learns our address from what we send, and read_only sends nothing. Have it send to a udpin:// address.';
  return 'Check that the autopilot has power, and that it or the router listens at this address.';
}

function wordsFor(obstacle: Obstacle, settings: HelperSettings): [problem: string, fix: string] {
  const { endpoint, systemId } = settings;
  const place = placeOf(endpoint);
  const detail = obstacle.detail ?? '';
  switch (obstacle.code) {
    case 'port_missing':
      return [
        `The autopilot's port ${place} does not exist.`,
        'Check the cable and the name. For USB, use the name in /dev/serial/by-id, which stays the same.',
      ];
    case 'port_denied':
      return [
        `Permission to open the autopilot's port ${place} is denied.`,
        `${obstacle.fix ?? ''} Serial ports usually belong to the group dialout.`.trim(),
      ];
    case 'port_unusable':
      return [
        `The autopilot's port ${place} cannot be set up (${detail}).`,
        `Check that it is a serial port, and that it has this baud rate. ${OTHER_READER}`,
      ];
    case 'port_hung':
      return [
        `The link to the autopilot at ${place} hangs.`,
        "It is opened again. Look for the driver's complaint in dmesg, or plug the cable in again.",
      ];
    case 'helper_failed':
      return [`The process that talks to the autopilot has failed: ${detail}`, 'It is started again.'];
    case 'address_unusable':
      return [
        `Cannot listen for the autopilot at ${place} (${detail}).`,
        'Give an address of this board, and a port that no other program has. Each program needs an endpoint of its own in the router.',
      ];
    case 'unreachable':
      return [
        `Cannot reach the autopilot at ${place} (${detail}).`,
        'Check the address, and that the router or the simulator is running.',
      ];
    case 'silent':
      return [`The autopilot's link ${place} is silent: nothing arrives.`, silenceFix(settings)];
    case 'not_mavlink':
      return endpoint.type === 'serial'
        ? [
            `Bytes arrive on ${place}, but they are not MAVLink at ${endpoint.baud} baud.`,
            `The baud rate is probably wrong: give the url the autopilot's (PX4: SER_TEL2_BAUD; ArduPilot: SERIALn_BAUD), often 57600, 115200 or 921600. ${OTHER_READER}`,
          ]
        : [
            `Bytes arrive at ${place}, but they are not MAVLink.`,
            'Check what sends to this port, and the baud rate of a bridge on the way.',
          ];
    case 'no_autopilot':
      return [
        `MAVLink arrives at ${place}, but no heartbeat of ${systemId === undefined ? 'an autopilot' : `the autopilot with system id ${systemId}`}.`,
        "Check that the autopilot has power and is connected to the router. On a serial port, TX may be joined to this board's own RX.",
      ];
  }
}

/** An obstacle in words, with its fix. */
export function problemOf(obstacle: Obstacle, settings: HelperSettings): Problem {
  const [problem, fix] = wordsFor(obstacle, settings);
  return {
    code:
      obstacle.code === 'not_mavlink' && settings.endpoint.type === 'serial'
        ? 'wrong_baud_rate'
        : obstacle.code,
    problem,
    fix,
  };
}
