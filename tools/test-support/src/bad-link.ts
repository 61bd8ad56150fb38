import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

export interface LinkFaults {
  roundTripMs?: number;
  /** Each way. */
  bytesPerS?: number;
  /** Each connection is cut once it has carried this much, both ways together. */
  cutAfterBytes?: number;
  /** Once this much has gone up in all, nothing more gets through. */
  budgetBytes?: number;
  /** May change what goes up, in place. */
  tamper?: (chunk: Buffer) => void;
}

export interface BadLink extends LinkFaults {
  port: number;
  urls: string[];
  connections: number;
  /** What was delivered. */
  bytesUp: number;
  bytesDown: number;
  /** The most that was on its way at one time, in one direction. */
  mostBytesInFlight: number;
  /** Drops every connection, with what is on its way. */
  cut: () => void;
}

/** Relays to a port on loopback. The faults can be changed on the result while it runs. */
export async function badLink(targetPort: number, faults: LinkFaults = {}): Promise<BadLink> {
  const sockets = new Set<Socket>();
  const cut = () => sockets.forEach((socket) => socket.destroy());
  const counts = { connections: 0, bytesUp: 0, bytesDown: 0, mostBytesInFlight: 0 };
  const link: BadLink = { ...faults, ...counts, port: 0, urls: [], cut };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
    let carried = 0;
    link.connections++;
    // A reset would make the server discard what it has not read yet, which counts as delivered.
    const drop = () => {
      near.destroy();
      far.end();
    };
    const relay = (from: Socket, to: Socket, counter: 'bytesUp' | 'bytesDown') => {
      let queue = Promise.resolve();
      let freeAtMs = 0;
      let inFlight = 0;
      const later = (bytes: number, deliver: () => void) => {
        freeAtMs = Math.max(freeAtMs, performance.now()) + (bytes / (link.bytesPerS ?? Infinity)) * 1000;
        const dueMs = freeAtMs + (link.roundTripMs ?? 0) / 2;
        queue = queue.then(async () => {
          if (dueMs > performance.now() && !to.destroyed) await sleep(dueMs - performance.now());
          if (!to.destroyed) deliver();
        });
      };
      sockets.add(from);
      from.on('error', () => undefined).on('close', () => later(0, () => to.end()));
      const onPiece = (chunk: Buffer) => {
        inFlight += chunk.length;
        link.mostBytesInFlight = Math.max(link.mostBytesInFlight, inFlight);
        later(chunk.length, () => {
          if (carried >= (link.cutAfterBytes ?? Infinity) || link.bytesUp >= (link.budgetBytes ?? Infinity))
            return drop();
          to.write(chunk);
          inFlight -= chunk.length;
          carried += chunk.length;
          link[counter] += chunk.length;
        });
      };
      from.on('data', (data: Buffer) => {
        if (from === near) link.tamper?.(data);
        // On a slow link, one read must not arrive all at once.
        const pieceBytes = Math.min(data.length, link.bytesPerS ?? Infinity);
        for (let at = 0; at < data.length; at += pieceBytes) onPiece(data.subarray(at, at + pieceBytes));
      });
    };
    relay(near, far, 'bytesUp');
    relay(far, near, 'bytesDown');
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    cut();
    server.close();
  });
  link.port = (server.address() as AddressInfo).port;
  link.urls = [`nats://127.0.0.1:${link.port}`];
  return link;
}
