/**
 * Starts your programs as worker processes, watches them, and restarts those that crash or go silent. It can
 * also order their starts, share out GPUs, and store the steps that they report. To control it, from this
 * process or another, use a
 * {@link @flight-companion/worker-supervisor/client!SupervisorClient | SupervisorClient}.
 *
 * @example
 * ```ts
 * import { setTimeout } from 'node:timers/promises';
 * import { WorkerSupervisor } from '@flight-companion/worker-supervisor';
 *
 * const supervisor = await WorkerSupervisor.start({
 *   // Without the handshake, any program can be a worker.
 *   workers: [{ name: 'camera', command: ['sleep', '60'], handshake: false }],
 *   runtimeDir: 'run',
 *   onChange: ({ worker, state }) => console.log(worker, state),
 * });
 * await setTimeout(1000);
 * await supervisor.stop();
 * ```
 *
 * @packageDocumentation
 */

export { WorkerSupervisor } from './supervisor.js';
export type { WorkerSupervisorOptions } from './supervisor.js';
export type { WorkerHandover } from './run/handover.js';
export type { WorkerDeclaration } from './settings.js';
