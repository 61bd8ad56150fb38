import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

export interface LinkShape {
  readonly roundTripMs: number;
  /** Each way. */
  readonly bytesPerS: number;
  readonly dropEveryMs: number;
}

export interface LongLink {
  readonly url: string;
  /** What each side has handed to the link, whether it arrived or not. */
  readonly sentBytes: { up: number; down: number };
  /** TCP's handshake, at the start and after each drop. No program can use that time. */
  readonly handshakeMs: () => number;
  readonly close: () => void;
}

/** Smaller pieces than a socket reads, so that a drop loses only what is really on its way. */
const PACKET_BYTES = 4096;

/** A relay on loopback that delays and throttles, and at fixed times drops every connection with all that it holds. */
export async function startLongLink(port: number, shape: LinkShape): Promise<LongLink> {
  const sockets = new Set<Socket>();
  const sentBytes = { up: 0, down: 0 };
  let drops = 0;
  const carry = (from: Socket, to: Socket, way: keyof typeof sentBytes, openAtMs: number) => {
    const onTheWay: Buffer[] = [];
    let freeAtMs = openAtMs;
    sockets.add(from.on('error', () => undefined));
    from.on('data', (data: Buffer) => {
      sentBytes[way] += data.length;
      for (let at = 0; at < data.length; at += PACKET_BYTES) {
        const packet = data.subarray(at, at + PACKET_BYTES);
        onTheWay.push(packet);
        freeAtMs = Math.max(freeAtMs, performance.now()) + (packet.length / shape.bytesPerS) * 1000;
        const deliver = () => to.destroyed || to.write(onTheWay.shift() ?? '');
        setTimeout(deliver, freeAtMs + shape.roundTripMs / 2 - performance.now()).unref();
      }
    });
  };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    // Loopback connects at once. Over the link, TCP's handshake reaches the server after one and a half round trips.
    carry(near, far, 'up', performance.now() + shape.roundTripMs);
    carry(far, near, 'down', performance.now() + shape.roundTripMs * 1.5);
  });
  const drop = () => {
    for (const socket of sockets) socket.destroy();
    sockets.clear();
    drops++;
  };
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const timer = setInterval(drop, shape.dropEveryMs);
  return {
    url: `nats://127.0.0.1:${(server.address() as AddressInfo).port}`,
    sentBytes,
    handshakeMs: () => (drops + 1) * shape.roundTripMs,
    close() {
      clearInterval(timer);
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  };
}
