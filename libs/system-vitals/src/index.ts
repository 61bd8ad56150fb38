export { diagnoseVitals } from './diagnosis.js';
export type { VitalsDiagnosis } from './diagnosis.js';
export { SystemVitals } from './vitals.js';
export type { SystemVitalsOptions } from './vitals.js';
