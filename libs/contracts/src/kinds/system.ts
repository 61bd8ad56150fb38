import { KernelMessage, ProcessVitals, SystemBoot, SystemEvent, VitalsSample } from '../schemas/vitals.js';
import { builtinKind } from './record-kind.js';

export const SystemVitals = builtinKind('system.vitals', VitalsSample);

export const SystemProcess = builtinKind('system.process', ProcessVitals);

export const SystemEventRecord = builtinKind('system.event', SystemEvent, { urgent: true });

/** An event from the minute before the start. It may explain the flight before, and is none of this one's. */
export const SystemEarlierEvent = builtinKind('system.earlier_event', SystemEvent);

/** A warning or an error of the kernel that is no event. */
export const SystemKernelMessage = builtinKind('system.kernel_message', KernelMessage);

export const SystemBootRecord = builtinKind('system.boot', SystemBoot, { urgent: true, latched: true });
