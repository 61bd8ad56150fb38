import { readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { attempt } from '@flight-companion/runtime/shm';

const DELETED = ' (deleted)';

export interface OpenRing {
  /** The link to some process's descriptor of it. */
  readonly path: string;
  readonly inode: number;
  /** It was in the runtime directory until it was deleted. */
  readonly wasHere: boolean;
}

/**
 * The rings that processes have open, which is the only way to one that was deleted or moved away. It sees
 * the processes of this user, or as root all of them. It yields one process's at a time, so that it can be paused.
 */
export function* openRings(runtimeDir: string): Generator<OpenRing[], void> {
  const here = attempt(() => ({ dir: realpathSync(runtimeDir), dev: statSync(runtimeDir).dev }));
  for (const pid of attempt(() => readdirSync('/proc'))?.filter((name) => /^\d+$/.test(name)) ?? []) {
    yield (attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? []).flatMap((fd) => {
      const path = `/proc/${pid}/fd/${fd}`;
      const target = attempt(() => readlinkSync(path)) ?? '';
      const isRing = target.endsWith('.ring') || target.endsWith(`.ring${DELETED}`);
      const found = isRing ? attempt(() => statSync(path)) : undefined;
      if (!found?.isFile()) return [];
      // The device tells a container's folder of the same name from this one.
      const wasHere = found.nlink === 0 && found.dev === here?.dev && dirname(target) === here.dir;
      return [{ path, inode: found.ino, wasHere }];
    });
  }
}
