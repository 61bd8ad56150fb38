// For the bench. Not a public API: it may change in any release.
export { IsolatedFiles } from './sysfs/files.js';
export { SysfsSource } from './sysfs/source.js';
