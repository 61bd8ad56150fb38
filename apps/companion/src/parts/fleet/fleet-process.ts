// The uplink is a process, because it reads the flights disk, and a read that hangs would keep the companion from exiting.
import type { FleetConfig, LinkState, LogRecord, UploadStatus } from '@flight-companion/contracts';
import { openFlightStore } from '@flight-companion/fdr-store';
import { FleetUplink, type FleetUplinkOptions } from '@flight-companion/fleet-uplink';
import { LinkBus } from '@flight-companion/link-monitor';
import { createLogger } from '@flight-companion/logging';
import { collectGarbageRegularly } from '@flight-companion/runtime';

type Status = ReturnType<NonNullable<FleetUplinkOptions['status']>>;

/** The config comes this way, and not in arguments, which every user of the board can read. */
export interface FleetOrder {
  readonly start?: { readonly config: FleetConfig; readonly flightsDir: string };
  /** Send this status, and exit. */
  readonly isLast?: boolean;
  readonly link: LinkState;
  readonly status: Status;
}

export type FleetEvent = LogRecord | { readonly upload: UploadStatus } | 'failure';

/** A status that the companion has stopped refreshing is not sent on as fresh. */
const STATUS_FRESH_MS = 5000;

collectGarbageRegularly();

const send = (event: FleetEvent) => process.send?.(event, undefined, undefined, () => undefined);
const logger = createLogger({
  component: 'fleet_uplink',
  level: 'DEBUG',
  output: { write: (line) => send(JSON.parse(line) as LogRecord) ?? false },
});
const link = new LinkBus({ logger, onFailureReport: () => send('failure') });
let latest: { status: Status; atMs: number } | undefined;

let uplink: FleetUplink | undefined;

// The server's files say where to carry on, so there is nothing to finish.
const leave = () => process.kill(process.pid, 'SIGKILL');

process.on('disconnect', leave);
process.on('message', ({ start, isLast, link: state, status }: FleetOrder) => {
  latest = { status, atMs: performance.now() };
  link.publish(state);
  if (isLast) void uplink?.stop().finally(leave);
  // The answer to each order is also its sign of life.
  if (uplink) send({ upload: uplink.current() });
  if (!start) return;
  const freshStatus = () =>
    latest && performance.now() - latest.atMs < STATUS_FRESH_MS ? latest.status : undefined;
  uplink = new FleetUplink({
    config: start.config,
    store: openFlightStore(start.flightsDir),
    link,
    logger,
    status: freshStatus,
  });
  uplink.start();
});
