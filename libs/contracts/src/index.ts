/**
 * The types, configs and error codes that the Flight Companion libraries share, and the interfaces through
 * which they work together. Most shapes are a TypeBox schema and a TypeScript type of the same name, so you
 * can also check them at run time. TypeBox's `Type` is exported too, for describing the records that you
 * publish.
 *
 * @example
 * ```ts
 * import { compileValidator, defineRecordKind, ThermalState, Type } from '@flight-companion/contracts';
 *
 * const Pose = defineRecordKind('nav.pose', Type.Object({ x_m: Type.Number() }));
 * console.log(Pose.explain({ x_m: 'far' })?.message); // x_m: expected a number, found "far"
 *
 * console.log(compileValidator(ThermalState).is({})); // false
 * ```
 *
 * @packageDocumentation
 */

export { CompanionConfig } from './config/companion.js';
export { FdrConfig } from './config/fdr.js';
export { FleetConfig } from './config/fleet.js';
export { ThermalConfig } from './config/inference.js';
export { LinkConfig } from './config/link.js';
export { MavlinkConfig } from './config/mavlink.js';
export { BatchConfig } from './config/processors.js';
export { SaturationConfig } from './config/saturation.js';
export { SupervisorConfig } from './config/supervisor.js';
export { VitalsConfig } from './config/vitals.js';
export { WorkerConfig } from './config/workers.js';
export { CompanionError, errorCode, errorMessage, TelemetryUnavailableError } from './errors.js';
export type { ErrorCode, SourceAttempt } from './errors.js';
export { builtinKinds } from './kinds/index.js';
export { defineRecordKind } from './kinds/record-kind.js';
export type { PayloadOf, RecordKind } from './kinds/record-kind.js';
export { systemClock } from './ports/clock.js';
export type { Clock } from './ports/clock.js';
export type { FlightStore, StoredFlight } from './ports/flight-store.js';
export type {
  BatchEntry,
  BatchProcessor,
  InferenceRuntime,
  InferOptions,
  ModuleContext,
  ProcessorContext,
  ProcessorFailure,
} from './ports/inference.js';
export type { Capability, LinkView } from './ports/link.js';
export type { Logger, LogMethod } from './ports/logger.js';
export { openModuleRef } from './ports/module-ref.js';
export type { ModuleRef } from './ports/module-ref.js';
export type {
  Publishable,
  PublishFailure,
  PublishOptions,
  PublishResult,
  RecordSink,
  RecordSinkFactory,
} from './ports/record-sink.js';
export type {
  BridgeSaturation,
  SaturationReading,
  SaturationSource,
  WriterSaturation,
} from './ports/saturation-sources.js';
export type { ThermalSource } from './ports/thermal-source.js';
export { AutopilotSnapshot, AutopilotState, AutopilotStatus, Sortie } from './schemas/autopilot.js';
export { BatchHealthEvent, BatchMetrics } from './schemas/batch.js';
export { FdrRecord } from './schemas/fdr-record.js';
export { isKindName, isName } from './schemas/fields.js';
export { FlightSummary } from './schemas/flight-summary.js';
export { Incident, incidentOf, ListedIncident } from './schemas/incident.js';
export { LinkMode, LinkState } from './schemas/link-state.js';
export { LogLevel, LogRecord } from './schemas/log-record.js';
export {
  FLIGHT_FORMAT_VERSION,
  FlightGap,
  FlightIdentity,
  FlightLoss,
  Manifest,
  NextStart,
  Outcome,
  ProducerTotals,
} from './schemas/manifest.js';
export {
  CompanionStatus,
  RecorderStatus,
  SaturationStatus,
  UploadStatus,
  VehicleStatus,
} from './schemas/status.js';
export { ThermalReading, ThermalState } from './schemas/thermal-state.js';
export { ProcessVitals, SystemBoot, SystemEvent, VitalsSample, VitalsStatus } from './schemas/vitals.js';
export {
  RunEpisode,
  RunStep,
  WORKER_PROTOCOL_VERSION,
  WorkerCommand,
  WorkerHello,
  WorkerMessage,
} from './schemas/worker-protocol.js';
export { Run, RunState, RunTransition } from './schemas/worker-run.js';
export { rememberSecrets, withoutSecrets } from './secrets.js';
export { readTextFile } from './text.js';
export { resolveConfig } from './validation/resolve-config.js';
export { compileValidator, ValidationError } from './validation/validator.js';
export type { Validator, Violation } from './validation/validator.js';
export { Type } from '@sinclair/typebox';
