export { BatchHealthEvent, BatchMetrics } from './batch.js';
export type {
  BatchEntry,
  BatchProcessor,
  InferenceRuntime,
  InferOptions,
  ModuleContext,
  ProcessorContext,
  ProcessorFailure,
} from './ports/inference.js';
export {
  BatchConfig,
  CompanionConfig,
  FdrConfig,
  resolveConfig,
  SaturationConfig,
  FleetConfig,
  LinkConfig,
  SupervisorConfig,
  WorkerConfig,
  ThermalConfig,
} from './config.js';
export { CompanionError, errorCode, errorMessage, TelemetryUnavailableError } from './errors.js';
export type { ErrorCode, SourceAttempt } from './errors.js';
export { FdrRecord } from './fdr-record.js';
export { builtinKinds } from './kinds/index.js';
export { LogLevel, LogRecord } from './log-record.js';
export {
  FLIGHT_FORMAT_VERSION,
  FlightIdentity,
  FlightLoss,
  Manifest,
  Outcome,
  ProducerTotals,
} from './manifest.js';
export { systemClock } from './ports/clock.js';
export type { Clock } from './ports/clock.js';
export type { Logger, LogMethod } from './ports/logger.js';
export { openModuleRef } from './ports/module-ref.js';
export type { ModuleRef } from './ports/module-ref.js';
export type { PublishFailure, PublishResult, RecordSink, RecordSinkFactory } from './ports/record-sink.js';
export type {
  BridgeSaturation,
  SaturationReading,
  SaturationSource,
  WriterSaturation,
} from './ports/saturation-sources.js';
export type { ThermalSource } from './ports/thermal-source.js';
export { defineRecordKind } from './record-kind.js';
export type { PayloadOf, RecordKind } from './record-kind.js';
export { isName } from './schema-parts.js';
export { readTextFile } from './text.js';
export { ThermalReading, ThermalState } from './thermal-state.js';
export { compileValidator, ValidationError } from './validator.js';
export type { Validator, Violation } from './validator.js';
export {
  RunEpisode,
  RunStep,
  WORKER_PROTOCOL_VERSION,
  WorkerCommand,
  WorkerHello,
  WorkerMessage,
} from './worker-protocol.js';
export { Run, RunState, RunTransition } from './worker-run.js';
export { LinkMode, LinkState } from './link-state.js';
export type { Capability, LinkView } from './ports/link.js';
export type { FlightStore, StoredFlight } from './ports/flight-store.js';
export { CompanionStatus, RecorderStatus, SaturationStatus, VehicleStatus } from './status.js';
export { FlightSummary } from './flight-summary.js';
export { Type } from '@sinclair/typebox';
