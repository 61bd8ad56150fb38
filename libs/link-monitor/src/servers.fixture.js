import { createSocket } from 'node:dgram';
import { once } from 'node:events';

/** Answers every query with this response code and no records. A code of null means silence. */
export async function dnsServer(address, state = { code: 0 }, port = 0) {
  const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4');
  socket.on('message', (query, from) => {
    state.query = Buffer.from(query);
    query.writeUInt16BE(0x8180 | state.code, 2);
    if (state.code !== null) socket.send(query, from.port, from.address);
  });
  await once(socket.bind(port, address), 'listening');
  return socket;
}
