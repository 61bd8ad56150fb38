import { connect, createServer, type Socket } from 'node:net';
import { noteRead } from './batching.js';
import { RETRY_MS, type Channel, type NetworkEndpoint, type TransportEvents } from './transport.js';

const CONNECT_MS = 4000;
/** A pulled cable closes nothing, and TCP then waits up to two minutes between its own attempts. */
const SILENCE_MS = 5000;
const MAX_CLIENTS = 8;

/** Set on a socket that is closed as no longer needed. */
const dropped = new WeakSet<Socket>();

function drop(socket: Socket): void {
  dropped.add(socket);
  socket.destroy();
}

function attach(socket: Socket, events: TransportEvents): void {
  const channel: Channel = {
    write(bytes) {
      const hasRoom = socket.writable && socket.writableLength === 0;
      if (hasRoom) socket.write(bytes);
      return hasRoom;
    },
  };
  socket.setNoDelay(true);
  socket.on('data', (bytes) => {
    events.onData(channel, bytes);
    noteRead(bytes.length);
  });
  socket.on('close', () => events.onClose(channel, !dropped.has(socket)));
}

/** Beside a connection that is silent it makes a second one, and keeps whichever receives data first. */
export function connectTcp({ host, port }: NetworkEndpoint, events: TransportEvents): void {
  let sockets: Socket[] = [];
  let heardMs = -Infinity;
  let dialledMs = -Infinity;

  const dial = () => {
    const socket = connect({ host, port });
    const giveUp = setTimeout(() => socket.destroy(new Error('the connection timed out')), CONNECT_MS);
    sockets.splice(1).forEach(drop);
    sockets.push(socket);
    dialledMs = performance.now();
    socket.on('connect', () => {
      clearTimeout(giveUp);
      attach(socket, events);
      socket.on('data', () => {
        heardMs = performance.now();
        if (sockets.length > 1) sockets.filter((other) => other !== socket).forEach(drop);
      });
      if (sockets.length === 1) events.onOpen();
    });
    socket.on('error', (error: NodeJS.ErrnoException) => {
      // A name with several addresses gives an error without a message.
      if (sockets.length === 1)
        events.onFailure({ code: 'unreachable', detail: error.message || (error.code ?? '') });
    });
    socket.on('close', () => {
      clearTimeout(giveUp);
      sockets = sockets.filter((other) => other !== socket);
    });
  };
  dial();
  setInterval(() => {
    if (sockets.length === 0 || performance.now() - Math.max(heardMs, dialledMs) > SILENCE_MS) dial();
  }, RETRY_MS);
}

export function listenTcp(endpoint: NetworkEndpoint, events: TransportEvents): void {
  /** Ordered by when each last received data, the most recent last. */
  const clients = new Set<Socket>();
  const server = createServer((socket) => {
    const [oldest] = clients;
    if (oldest && clients.size >= MAX_CLIENTS && clients.delete(oldest)) drop(oldest);
    clients.add(socket);
    attach(socket, events);
    socket.on('data', () => clients.delete(socket) && clients.add(socket));
    socket.on('error', () => undefined).on('close', () => clients.delete(socket));
  });
  server.listen(endpoint.port, endpoint.host, () => events.onOpen());
  server.on('error', (error) => {
    if (server.listening) return;
    events.onFailure({ code: 'address_unusable', detail: error.message });
    setTimeout(listenTcp, RETRY_MS, endpoint, events);
  });
}
