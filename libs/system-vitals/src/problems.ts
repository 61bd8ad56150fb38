import { dirname } from 'node:path';
import type { VitalsStatus } from '@flight-companion/contracts';
import type { HelperSettings, Obstacles } from './helper/protocol.js';

export type Problem = VitalsStatus['problems'][number];

const FOR_THE_SERVICE = '"sudo companion setup" lets the service read';

function logProblem(error: string, path: string): Problem {
  const problem = `Kernel events are not recorded, because ${path} cannot be read (${error}).`;
  if (error !== 'EPERM' && error !== 'EACCES')
    return {
      code: 'kernel_log_missing',
      problem,
      fix: 'Check kernel_log under [vitals]. A container needs --device /dev/kmsg --cap-add SYSLOG.',
    };
  return {
    code: 'kernel_log_denied',
    problem,
    fix: `${FOR_THE_SERVICE} it. Outside the service, run "sudo sysctl kernel.dmesg_restrict=0", or give the process CAP_SYSLOG.`,
  };
}

/** Each obstacle in words, with its fix. */
export function problemsOf(
  { logError, deniedRail, deniedPstore, failedSensor }: Obstacles,
  { kernelLog, sysfsRoot }: HelperSettings,
): Problem[] {
  return [
    logError !== undefined && logProblem(logError, kernelLog),
    deniedRail !== undefined && {
      code: 'rails_denied',
      problem: `The supply is not recorded, because this user may not read the power rails in ${sysfsRoot}/${dirname(deniedRail)}.`,
      fix: `${FOR_THE_SERVICE} them, with a udev rule that opens them to every user. Until the next boot, "sudo chmod a+r" on those files also works.`,
    },
    deniedPstore !== undefined && {
      code: 'pstore_denied',
      problem: `A kernel panic would not be recorded, because this user may not read ${deniedPstore}.`,
      fix: `${FOR_THE_SERVICE} it, and the members of its group too.`,
    },
    failedSensor !== undefined && {
      code: 'sensor_unreadable',
      problem: `Reading ${sysfsRoot}/${failedSensor.path} ${failedSensor.error === 'HUNG' ? 'hangs' : `fails (${failedSensor.error})`}, so its value is unknown.`,
      fix: "The other sensors still work. Look for the driver's complaint in dmesg.",
    },
  ].filter((each) => each !== false);
}
