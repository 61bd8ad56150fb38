import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { noteRead } from './batching.js';
import { RETRY_MS, type Channel, type NetworkEndpoint, type TransportEvents } from './transport.js';

/** Each address has a channel, so that a frame which a bridge splits over two datagrams is joined again. */
const MAX_PEERS = 16;
/** The kernel grants at most twice its rmem_max. */
const RECEIVE_BUFFER_BYTES = 1024 * 1024;

export function openUdp(endpoint: NetworkEndpoint, events: TransportEvents): void {
  const { type, host, port } = endpoint;
  const socket = createSocket({ type: isIPv6(host) ? 'udp6' : 'udp4', recvBufferSize: RECEIVE_BUFFER_BYTES });
  /** Ordered by when each last received data, the most recent last. */
  const peers = new Map<string, Channel>();
  let last: { address: string; port: number; channel: Channel } | undefined;
  let isClosed = false;

  const fail = (error: NodeJS.ErrnoException | null | undefined) => {
    // Nobody listens at the other end yet, which shows as silence.
    if (!error || error.code === 'ECONNREFUSED' || isClosed) return;
    isClosed = true;
    socket.close();
    for (const channel of peers.values()) events.onClose(channel, true);
    events.onFailure({ code: type === 'udpin' ? 'address_unusable' : 'unreachable', detail: error.message });
    setTimeout(openUdp, RETRY_MS, endpoint, events);
  };
  const channelTo = (address: string, toPort: number): Channel => ({
    write(bytes) {
      if (isClosed || socket.getSendQueueCount() > 0) return false;
      // A connected socket is made anew, since this board's own address may have changed.
      if (type === 'udpout') socket.send(bytes, fail);
      else socket.send(bytes, toPort, address, () => undefined);
      return true;
    },
  });
  const greet = () => events.onOpen({ channel: channelTo(host, port), afterSilenceMs: 0 });

  socket.on('error', fail).on('message', (bytes, from) => {
    if (last?.port !== from.port || last.address !== from.address) {
      const key = `${from.address} ${from.port}`;
      last = { ...from, channel: peers.get(key) ?? channelTo(from.address, from.port) };
      peers.delete(key);
      peers.set(key, last.channel);
      if (peers.size > MAX_PEERS) dropOldest(peers, events);
    }
    events.onData(last.channel, bytes);
    noteRead(bytes.length);
  });
  if (type === 'udpin') socket.bind(port, host, () => events.onOpen());
  // Connected, it hears nobody but that peer.
  else if (type === 'udpout') socket.connect(port, host, (error?: Error) => (error ? fail(error) : greet()));
  else
    socket.bind(0, () => {
      socket.setBroadcast(true);
      greet();
    });
}

function dropOldest(peers: Map<string, Channel>, events: TransportEvents): void {
  const [oldest] = peers;
  if (oldest && peers.delete(oldest[0])) events.onClose(oldest[1], false);
}
