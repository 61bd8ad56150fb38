import { createSocket } from 'node:dgram';
import { EventEmitter, once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { AutopilotLink } from '@flight-companion/autopilot-link';
import {
  decodePayload,
  encodeFrame,
  FrameParser,
  MESSAGES,
  NO_TRAFFIC,
} from '@flight-companion/autopilot-link/internal';
import type { CompanionStatus } from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { SETTLE_S, withCompanion } from '../companion-run.js';
import type { Bench, Figure } from '../figure.js';
import { cpuPercent, privateMegabytes, processTree } from '../processes.js';

const FRAMES_A_SECOND = 200;
const DECODED_S = 5000;
const MEASURE_S = 45;
const TARGET = { at_least: 200_000 };
const AUTOPILOT = { system: 1, component: 1, sequence: 0, version: 2 } as const;

const heartbeat = (isArmed: boolean) =>
  encodeFrame(
    MESSAGES.HEARTBEAT,
    { type: 2, autopilot: 3, base_mode: isArmed ? 129 : 1, system_status: 4 },
    AUTOPILOT,
  );

/** About as PX4 streams to an on-board computer. All are messages that the link reads, which cost the most. */
function frameAt(index: number): Uint8Array {
  const time_boot_ms = 1000 + index * (1000 / FRAMES_A_SECOND);
  const wave = Math.sin(index / 50);
  const place = { lat: 473_977_000 + index, lon: 85_456_000 + index, alt: 500_000 + wave * 1000 };
  const slot = index % FRAMES_A_SECOND;
  if (slot === 0) return heartbeat(false);
  if (slot === 1) return encodeFrame(MESSAGES.SYSTEM_TIME, { time_boot_ms }, AUTOPILOT);
  if (slot === 2)
    return encodeFrame(MESSAGES.BATTERY_STATUS, { voltages: [16_000], battery_remaining: 80 }, AUTOPILOT);
  if (slot % 40 === 3)
    return encodeFrame(MESSAGES.SYS_STATUS, { voltage_battery: 16_000, battery_remaining: 80 }, AUTOPILOT);
  if (slot % 40 === 4) return encodeFrame(MESSAGES.EXTENDED_SYS_STATE, { landed_state: 1 }, AUTOPILOT);
  if (slot % 20 === 5)
    return encodeFrame(MESSAGES.GPS_RAW_INT, { ...place, fix_type: 3, satellites_visible: 14 }, AUTOPILOT);
  if (slot % 3 === 0)
    return encodeFrame(MESSAGES.GLOBAL_POSITION_INT, { time_boot_ms, ...place, hdg: 9000 }, AUTOPILOT);
  return encodeFrame(
    MESSAGES.ATTITUDE,
    { time_boot_ms, roll: wave, pitch: wave / 2, yaw: 1.5, yawspeed: wave / 3 },
    AUTOPILOT,
  );
}

function decodeRate(stream: Buffer): Figure {
  const counts = { ...NO_TRAFFIC };
  const parser = new FrameParser(counts, ({ type, payload }) => decodePayload(type, payload));
  const startMs = performance.now();
  for (let at = 0; at < stream.length; at += 4096) parser.push(stream.subarray(at, at + 4096));
  const value = (counts.frames / (performance.now() - startMs)) * 1000;
  const method = `${counts.frames} frames in reads of 4 KiB, each checked and decoded to its fields, on one thread`;
  return { name: 'MAVLink frames decoded', value, unit: '/s', target: TARGET, method };
}

async function linkRate(stream: Buffer, frames: number): Promise<Figure> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `tcpout://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const logger = createLogger({ component: 'bench', level: 'ERROR' });
  const vehicle = new EventEmitter();
  const link = new AutopilotLink({
    config: { url, read_only: true },
    logger,
    onUpdate: ({ is_armed }) => is_armed && vehicle.emit('armed'),
  });
  try {
    link.start();
    const [socket] = (await once(server, 'connection', { signal: AbortSignal.timeout(30_000) })) as [Socket];
    const startMs = performance.now();
    socket.on('error', () => undefined).write(stream);
    socket.write(heartbeat(true));
    await once(vehicle, 'armed', { signal: AbortSignal.timeout(120_000) });
    const value = (frames / (performance.now() - startMs)) * 1000;
    const method =
      'the same frames over TCP on loopback, into the helper process, which checks all and decodes those that it keeps';
    return { name: 'MAVLink frames through the link', value, unit: '/s', target: TARGET, method };
  } finally {
    await link.stop();
    server.close();
  }
}

/** Sends each frame as a datagram of its own, to whoever has spoken to it. */
async function streamingAutopilot() {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  const autopilot = {
    url: `udpout://127.0.0.1:${socket.address().port}`,
    sent: 0,
    stop: () => void socket.close(),
  };
  socket.once('message', (_, { port, address }) => {
    const startMs = performance.now();
    const timer = setInterval(() => {
      while (autopilot.sent < ((performance.now() - startMs) / 1000) * FRAMES_A_SECOND) {
        socket.send(frameAt(autopilot.sent), port, address, () => undefined);
        autopilot.sent++;
      }
    }, 1000 / FRAMES_A_SECOND);
    socket.on('close', () => clearInterval(timer));
  });
  return autopilot;
}

/** Two idle companions run side by side, one of them with the link. */
async function cost(scale: number): Promise<Figure[]> {
  const autopilot = await streamingAutopilot();
  return withCompanion(`[mavlink]\nurl = "${autopilot.url}"\n`, (on, label) =>
    withCompanion('', async (off): Promise<Figure[]> => {
      await sleep(SETTLE_S * Math.min(1, scale) * 1000);
      const withPids = processTree(on.pid);
      const withoutPids = processTree(off.pid);
      const idle = (pids: number[]) => cpuPercent(pids, () => sleep(MEASURE_S * scale * 1000));
      const [withPct, withoutPct] = await Promise.all([idle(withPids), idle(withoutPids)]);
      const withMb = privateMegabytes(withPids);
      const withoutMb = privateMegabytes(withoutPids);
      const status = (await (await fetch(`${on.httpUrl ?? ''}/api/status`)).json()) as CompanionStatus;
      const read = status.autopilot?.traffic.frames ?? 0;
      // The count is up to a second old. A link that has not read the frames has not been measured.
      const hasKeptUp = read > 0 && read >= autopilot.sent - 3 * FRAMES_A_SECOND;
      return [
        {
          name: `the link at ${FRAMES_A_SECOND} frames a second, of a core`,
          value: hasKeptUp ? withPct - withoutPct : NaN,
          unit: '%',
          target: { at_most: 1 },
          method: `${withPct.toFixed(2)}% against ${withoutPct.toFixed(2)}%: all processes of two companions on ${label}, in the same ${MEASURE_S * scale} s, with a datagram for each frame`,
        },
        {
          name: 'what the link adds, in memory',
          value: withMb - withoutMb,
          unit: 'MB',
          target: null,
          method: `${withMb.toFixed(1)} against ${withoutMb.toFixed(1)} MB of private memory, after that`,
        },
      ];
    }),
  ).finally(autopilot.stop);
}

export const mavlinkBench: Bench = {
  name: 'mavlink',
  async run(scale) {
    const frames = Math.round(DECODED_S * FRAMES_A_SECOND * Math.min(1, scale));
    const stream = Buffer.concat(Array.from({ length: frames }, (_, index) => frameAt(index)));
    return [decodeRate(stream), await linkRate(stream, frames), ...(await cost(scale))];
  },
};
