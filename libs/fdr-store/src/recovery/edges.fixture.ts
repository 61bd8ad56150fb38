import { realDisk } from '../disk.js';

/** The real disk, whose next sync does what `state.onSync` says. */
export function withSyncHook(state) {
  const create = (path) => {
    const file = realDisk.create(path);
    return {
      ...file,
      sync: () => {
        state.onSync?.();
        file.sync();
      },
    };
  };
  return { ...realDisk, create };
}
