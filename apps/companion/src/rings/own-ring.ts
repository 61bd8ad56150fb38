// The rings that the companion opens. Neither a full runtime directory nor a producer's name keeps a part from starting.
import { statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import {
  errorCode,
  errorMessage,
  type Logger,
  type ModuleRef,
  type RecordSink,
} from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { DATA_OFFSET, listRings } from '@flight-companion/fdr-client/internal';
import { attempt, Broadcast } from '@flight-companion/runtime';
import { MissingRing } from './missing-ring.js';

export const MIN_CAPACITY = 64 * 1024;
/** Of the free space, so that the rings that are opened later get some too. */
const SHARE = 1 / 8;
/** A ring is opened before its thread has a logger, or by a library's thread that we cannot give one. */
const warnings = new Broadcast<{ message: string; producer_id: string }>('rings');

export interface RingOptions {
  readonly producerId: string;
  readonly runtimeDir: string;
  /** The most that it takes. */
  readonly capacityBytes: number;
  readonly isProxy?: boolean | undefined;
}

/** Opens a client with as large a ring as the runtime directory can spare. Throws if the smallest does not fit. */
export function openFittingClient(options: RingOptions): FdrClient {
  const spareBytes = attempt(() => spareBytesFor(options)) ?? Infinity;
  let { capacityBytes } = options;
  while (capacityBytes > Math.max(MIN_CAPACITY, spareBytes)) capacityBytes /= 2;
  try {
    return FdrClient.open({ ...options, capacityBytes });
  } catch (error) {
    if (options.isProxy || errorCode(error instanceof Error ? error.cause : undefined) === 'ENOSPC')
      throw error;
    // Some program has this id, or has left its rings in the way.
    return FdrClient.open({ ...options, capacityBytes, isProxy: true });
  }
}

export function freeBytesIn(runtimeDir: string): number {
  const { bavail, bsize, blocks } = statfsSync(runtimeDir);
  // A tmpfs without a limit has no blocks.
  return blocks === 0 ? Infinity : bavail * bsize;
}

/** An earlier ring of the same id is carried on in, which takes no new space. */
function spareBytesFor({ producerId, runtimeDir }: RingOptions): number {
  const earlier = listRings(runtimeDir)
    .filter((name) => name.split(/[+@]/)[0] === producerId)
    .map((name) => statSync(join(runtimeDir, name)).size - DATA_OFFSET);
  return Math.max(freeBytesIn(runtimeDir) * SHARE, ...earlier);
}

/** Never throws: a ring that cannot be opened is warned of, and is tried again as records come. */
export function openOwnRing(options: RingOptions): RecordSink {
  try {
    return openFittingClient(options);
  } catch (error) {
    const problem = `it has no ring: ${errorMessage(error)}`;
    const warn = (message: string) => warnings.post({ message, producer_id: options.producerId });
    warn(`The records of ${options.producerId} are lost while ${problem}`);
    const warnOfLoss = (count: number) =>
      warn(`${count} records of ${options.producerId} were lost, since it had no ring.`);
    return new MissingRing(problem, () => openFittingClient(options), warnOfLoss);
  }
}

/** Either of the two functions above, for another thread to call. */
export const ringRef = (
  name: 'openOwnRing' | 'openFittingClient',
  options: RingOptions,
): ModuleRef<RecordSink> => ({
  url: import.meta.resolve('#package/dist/rings/own-ring.js'),
  name,
  options,
});

/** Logs what any thread of this process has to say of its ring. */
export function logRingWarnings(logger: Logger): void {
  warnings.follow(({ message, producer_id }) => logger.warn('companion.no_ring', message, { producer_id }));
}
