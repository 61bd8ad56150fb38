export interface NetworkEndpoint {
  readonly type: 'udpin' | 'udpout' | 'udpbcast' | 'tcpin' | 'tcpout';
  readonly host: string;
  readonly port: number;
}

export interface SerialEndpoint {
  readonly type: 'serial';
  readonly path: string;
  readonly baud: number;
  readonly hasFlowControl: boolean;
}

export type Endpoint = NetworkEndpoint | SerialEndpoint | { readonly type: 'simulated' };

/** One stream of bytes in each direction: a port, a connection, or the datagrams of one address. */
export interface Channel {
  /** Never waits and never queues. Returns whether all of it was taken. */
  write(bytes: Uint8Array): boolean;
}

export interface TransportFailure {
  readonly code: 'port_missing' | 'port_denied' | 'port_unusable' | 'address_unusable' | 'unreachable';
  readonly detail: string;
  /** Where the transport knows better than the code says. */
  readonly fix?: string | undefined;
}

/** A transport tries for ever, and tells these what happens. */
export interface TransportEvents {
  /** `greeting` is where to send before an autopilot has been heard, if its other end may wait for that. */
  onOpen(greeting?: { readonly channel: Channel; readonly afterSilenceMs: number }): void;
  onFailure(failure: TransportFailure): void;
  /** The bytes are valid only during the call. */
  onData(channel: Channel, bytes: Uint8Array): void;
  /** `isLost` is false for one that the transport has dropped as no longer needed. */
  onClose(channel: Channel, isLost: boolean): void;
}

/** Between attempts to open a port or a socket. */
export const RETRY_MS = 1000;
