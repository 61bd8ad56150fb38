import * as schemas from '../schemas/autopilot.js';
import { builtinKind } from './record-kind.js';

export const AutopilotStateRecord = builtinKind('autopilot.state', schemas.AutopilotState, {
  urgent: true,
  latched: true,
});

export const AutopilotText = builtinKind('autopilot.text', schemas.AutopilotText);

/** A text that was sent to the pilot. Nothing acknowledges it. */
export const AutopilotTextSent = builtinKind('autopilot.text_sent', schemas.AutopilotText);

export const AutopilotBattery = builtinKind('autopilot.battery', schemas.AutopilotBattery);

export const AutopilotPosition = builtinKind('autopilot.position', schemas.AutopilotPosition);

export const AutopilotGps = builtinKind('autopilot.gps', schemas.AutopilotGps);

export const AutopilotAttitude = builtinKind('autopilot.attitude', schemas.AutopilotAttitude);

export const AutopilotClock = builtinKind('autopilot.clock', schemas.AutopilotClock);

/** The link's totals since the start of the run. */
export const AutopilotTraffic = builtinKind('autopilot.traffic', schemas.AutopilotTraffic);
