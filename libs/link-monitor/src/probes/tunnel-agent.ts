import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { HttpsProxyAgent } from 'https-proxy-agent';

type Connect = HttpsProxyAgent<string>['connect'];

/** Node announces each new socket here. Before Node 22 it leaves out those that start with TLS. */
const NEW_SOCKETS = 'net.client.socket';

/** Emits `proxySocket` on the request. The library itself does not show that socket until the tunnel is open. */
export class TunnelAgent extends HttpsProxyAgent<string> {
  override connect(...[request, options]: Parameters<Connect>): ReturnType<Connect> {
    const onSocket = (message: unknown) =>
      request.emit('proxySocket', (message as { socket: Socket }).socket);
    subscribe(NEW_SOCKETS, onSocket);
    // It makes its socket before it first waits, and is async, so it cannot throw here.
    const tunnel = super.connect(request, options);
    unsubscribe(NEW_SOCKETS, onSocket);
    return tunnel;
  }
}
