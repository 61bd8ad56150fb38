export { WorkerSupervisor } from './supervisor.js';
export type { WorkerSupervisorOptions } from './supervisor.js';
export type { WorkerDeclaration } from './settings.js';
