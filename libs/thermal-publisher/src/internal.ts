// For the companion and the bench. Not a public API: it may change in any release.
export { clockOwnerOf } from './clock-owner.js';
export { IsolatedFiles } from './sources/sysfs/files.js';
export { unavailableState } from './state.js';
export { SysfsSource } from './sources/sysfs/source.js';
