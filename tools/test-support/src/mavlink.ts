// A stand-in autopilot, on a MAVLink library that shares no code with ours. An entry of its own, since that loads slowly.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import {
  common,
  MavLinkProtocolV1,
  MavLinkProtocolV2,
  minimal,
  x25crc,
  type MavLinkData,
  type MavLinkDataConstructor,
} from 'node-mavlink';
import { onTestFinished } from 'vitest';
import { tempDir } from './folders.js';
import { REPOSITORY, TestProcess } from './processes.js';
import { waitFor } from './waiting.js';

type Fields = Record<string, unknown>;
type MessageClass = MavLinkDataConstructor<MavLinkData>;

export const VEHICLE = 7;

const CLASSES: MessageClass[] = Object.values({ ...minimal.REGISTRY, ...common.REGISTRY });

export const classOf = (name: string): MessageClass | undefined =>
  CLASSES.find(({ MSG_NAME }) => MSG_NAME === name);

/** The fields have MAVLink's own names, and those that are left out are 0. */
export function frame(
  name: string,
  fields: Fields = {},
  { system = VEHICLE, component = 1, version = 2, isSigned = false } = {},
): Buffer {
  const type = classOf(name);
  if (!type) throw new Error(`there is no message ${name}`);
  const given = type.FIELDS.filter(({ source }) => source in fields);
  const message = Object.assign(
    new type(),
    Object.fromEntries(given.map((field) => [field.name, fields[field.source]])),
  );
  if (version === 1) return new MavLinkProtocolV1(system, component).serialize(message, 0);
  const protocol = new MavLinkProtocolV2(system, component, Number(isSigned));
  const bytes = protocol.serialize(message, 0);
  return isSigned ? protocol.sign(bytes, 1, Buffer.alloc(32, 7), 1.8e12) : bytes;
}

/** An ArduCopter in LOITER, unless the fields say otherwise. */
export const heartbeat = (
  isArmed = false,
  fields: Fields = {},
  sender?: Parameters<typeof frame>[2],
): Buffer =>
  frame(
    'HEARTBEAT',
    {
      type: 2,
      autopilot: 3,
      custom_mode: 5,
      base_mode: isArmed ? 209 : 81,
      system_status: isArmed ? 4 : 3,
      ...fields,
    },
    sender,
  );

export interface Decoded {
  /** The id, for a message that the library lacks. */
  readonly name: string | number;
  readonly version: number;
  readonly system: number;
  readonly component: number;
  readonly bytes: Buffer;
  readonly fields: Fields;
}

/** For bytes that hold nothing but unsigned frames. It throws on a wrong checksum, and leaves out an unfinished frame. */
export function decodeFrames(stream: Uint8Array): Decoded[] {
  const frames: Decoded[] = [];
  for (let rest = Buffer.from(stream); rest.length > 1;) {
    const version = [0xfe, 0xfd].indexOf(rest.readUInt8(0)) + 1;
    if (version === 0) throw new Error(`no frame starts with ${rest.toString('hex', 0, 12)}`);
    const length = rest.readUInt8(1) + (version === 1 ? 8 : 12);
    if (length > rest.length) break;
    const bytes = rest.subarray(0, length);
    const protocol = version === 1 ? new MavLinkProtocolV1() : new MavLinkProtocolV2();
    const { msgid, sysid: system, compid: component } = protocol.header(bytes);
    const type = CLASSES.find(({ MSG_ID }) => MSG_ID === msgid);
    if (type && x25crc(bytes, 1, 2, type.MAGIC_NUMBER) !== protocol.crc(bytes))
      throw new Error(`a ${type.MSG_NAME} has a wrong checksum`);
    const data = new Map<string, unknown>(
      type && Object.entries(protocol.data(protocol.payload(bytes), type)),
    );
    const fields = Object.fromEntries(type?.FIELDS.map(({ source, name }) => [source, data.get(name)]) ?? []);
    frames.push({ name: type?.MSG_NAME ?? msgid, version, system, component, bytes, fields });
    rest = rest.subarray(length);
  }
  return frames;
}

/** Sends `frames()` ten times a second through `write`, and keeps what it is given. */
export class StandInAutopilot {
  isArmed = false;
  isSilent = false;
  frames: () => Uint8Array[] = () => [];
  write: (bytes: Uint8Array) => unknown = () => undefined;
  #received = Buffer.alloc(0);

  constructor() {
    const timer = setInterval(
      () => this.isSilent || this.write(Buffer.concat([heartbeat(this.isArmed), ...this.frames()])),
      100,
    );
    onTestFinished(() => clearInterval(timer));
  }

  readonly receive = (bytes: Uint8Array): void => {
    this.#received = Buffer.concat([this.#received, bytes]);
  };

  get heard(): Decoded[] {
    return decodeFrames(this.#received);
  }

  get texts(): unknown[] {
    return this.heard.filter(({ name }) => name === 'STATUSTEXT').map(({ fields }) => fields.text);
  }

  /** Returns its own port. Without `toPort`, it answers whoever spoke last. */
  async onUdp(toPort?: number): Promise<number> {
    const socket = createSocket('udp4').bind(0, '127.0.0.1');
    let peer = toPort;
    await once(socket, 'listening');
    socket.on('message', (bytes, { port }) => {
      peer = toPort ?? port;
      this.receive(bytes);
    });
    this.write = (bytes) => peer && socket.send(bytes, peer, '127.0.0.1', () => undefined);
    onTestFinished(() => {
      this.write = () => undefined;
      void socket.close();
    });
    return socket.address().port;
  }

  /** A pseudo-terminal at `path`, as the kernel makes one: with echo, and with line endings translated. It needs python3. */
  async onSerial(path = join(tempDir(), 'tty')): Promise<{ path: string; unplug: () => Promise<unknown> }> {
    const relay = new TestProcess('python3', [
      join(REPOSITORY, 'tools/test-support/python/serial_port.py'),
      path,
    ]);
    relay.child.stdin.on('error', () => undefined);
    relay.child.stdout.on('data', (hex: string) => this.receive(Buffer.from(hex, 'hex')));
    await waitFor(() => relay.stderr.includes('ready'));
    this.write = (bytes) => relay.child.stdin.write(bytes);
    return {
      path,
      unplug: () => {
        relay.child.stdin.end();
        return relay.exited;
      },
    };
  }
}
