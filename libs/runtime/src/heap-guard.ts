import { freemem, totalmem } from 'node:os';
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const MB = 2 ** 20;
/** V8 aborts the process, whatever a thread's limits, when an array of about 860 MB has to grow. */
const MAX_LARGE_BYTES = 768 * MB;
const PERIOD_MS = 250;
/** From a tenth of a limit on. */
const CLOSE_PERIOD_MS = 20;
/** How much a heap near its limit must grow before it is collected again, so that it is not collected all the time. */
const HEADROOM = 0.1;

interface Use {
  readonly what: string;
  readonly bytes: number;
  readonly limit: number;
}

/** The board's memory, or this process's cgroup's if that is less. */
export const memoryLimitBytes = (): number => Math.min(totalmem(), process.constrainedMemory() || Infinity);

/** The use that is nearest to its limit. The limits leave V8 the room to double an array or a map once more. */
function worstUse(machineBytes: number, maxBytes = 0): Use {
  const { used_heap_size: heap, heap_size_limit: heapLimit, external_memory: buffers } = getHeapStatistics();
  if (maxBytes > 0) return { what: 'buffers and objects', bytes: heap + buffers, limit: maxBytes };
  const large = getHeapSpaceStatistics()
    .filter(({ space_name }) => space_name.endsWith('large_object_space'))
    .reduce((sum, { space_used_size }) => sum + space_used_size, 0);
  return [
    { what: 'large arrays, maps and strings', bytes: large, limit: Math.min(MAX_LARGE_BYTES, heapLimit / 4) },
    { what: 'JavaScript objects', bytes: heap, limit: heapLimit / 2 },
    {
      what: 'buffers and objects',
      bytes: heap + buffers,
      limit: shareOfMachine(heap + buffers, machineBytes),
    },
  ].reduce((worst, use) => (shareOf(use) > shareOf(worst) ? use : worst));
}

/** Three quarters of what other programs have left it. Below a quarter of the machine, a shortage is not its doing. */
function shareOfMachine(heldBytes: number, machineBytes: number): number {
  const least = machineBytes / 4;
  return heldBytes <= least ? least : Math.max(least, 0.75 * Math.min(machineBytes, heldBytes + freemem()));
}

const shareOf = ({ bytes, limit }: Use) => bytes / limit;

let collector: (() => void) | undefined;

function collectGarbage(): void {
  setFlagsFromString('--expose-gc');
  // The flag puts this function into every context that is made after it.
  collector ??= runInNewContext('gc') as () => void;
  collector();
}

/**
 * On a thread that runs a user's code: ends the thread, after `onLeak`, before its memory can end the process.
 * It looks between turns of the event loop, so it cannot stop one turn that allocates without end.
 * `maxBytes` above 0 takes the place of its own limits.
 */
export function guardHeap(onLeak: (reason: string) => void, maxBytes?: number): void {
  const machineBytes = memoryLimitBytes();
  let collectAtShare = 1;
  const check = () => {
    let use = worstUse(machineBytes, maxBytes);
    if (shareOf(use) > collectAtShare) {
      // Garbage counts until it is collected, and buffers until the collection after that.
      collectGarbage();
      collectGarbage();
      use = worstUse(machineBytes, maxBytes);
      collectAtShare = Math.max(1, shareOf(use) + HEADROOM);
      if (shareOf(use) > 1) {
        const fix = maxBytes === undefined ? '' : ', or raise max_memory_bytes';
        const [held, limit] = [use.bytes, use.limit].map((bytes) => Math.round(bytes / MB));
        onLeak(
          `it ran out of memory: its ${use.what} take ${held ?? 0} MB, and the limit is ${limit ?? 0} MB. Look for an array, map or cache that only grows${fix}`,
        );
        process.exit(1);
      }
    }
    setTimeout(check, shareOf(use) < 0.1 ? PERIOD_MS : CLOSE_PERIOD_MS).unref();
  };
  setTimeout(check, PERIOD_MS).unref();
}
