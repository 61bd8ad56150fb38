import {
  builtinKinds,
  incidentOf,
  withoutSecrets,
  type CompanionStatus,
  type Logger,
  type PayloadOf,
  type RecordSink,
} from '@flight-companion/contracts';
import { aborted, type EndRequest } from './ending.js';

export type Hosted = NonNullable<CompanionStatus['hosted']>[number];

interface Run {
  readonly logger: Logger;
  readonly end: EndRequest;
  readonly fdr: RecordSink;
}

/** Of a module or a processor. Only the message's first line tells one trouble from another. */
export function recordCrash(fdr: RecordSink, name: string, message: string): void {
  const [trouble] = message.split(/\n|, after printing/);
  fdr.publish(builtinKinds.IncidentRecord, incidentOf('crash', name, `${name} failed: ${message}`, trouble));
}

export function recordModuleFault(fdr: RecordSink, fault: PayloadOf<typeof builtinKinds.ModuleFault>): void {
  fdr.publish(builtinKinds.ModuleFault, { ...fault, message: withoutSecrets(fault.message) });
  recordCrash(fdr, fault.module, fault.message);
}

/** If it has been given up, that is an incident, and may stop the run. */
export function judgeHosted(context: Run, critical: boolean, hosted: Hosted): void {
  const { name, state, reason } = hosted;
  if (state !== 'given_up') return;
  const incident = incidentOf('given_up', name, `${name} was given up: ${reason ?? ''}`);
  context.fdr.publish(builtinKinds.IncidentRecord, incident);
  stopIfCritical(context, critical, hosted);
}

/** Stops the run if `critical` is set for what has been given up. */
export function stopIfCritical(
  { logger, end }: Run,
  critical: boolean,
  { type, name, state, reason }: Hosted,
): void {
  if (!critical || state !== 'given_up' || end.isRequested) return;
  const message = `The run stops, because ${name} is critical and has been given up: ${reason ?? ''}`;
  logger.error('companion.critical_given_up', message, { type, name });
  end.request(aborted('critical_given_up'));
}
