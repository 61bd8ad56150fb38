export { diagnoseAutopilot } from './diagnosis.js';
export type { AutopilotDiagnosis } from './diagnosis.js';
export { AutopilotLink } from './link.js';
export type { AutopilotLinkOptions, MavlinkSettings } from './link.js';
export type { ComputerHealth } from './pilot/health.js';
