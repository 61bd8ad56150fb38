import type { CompanionConfig } from '@flight-companion/contracts';
import type { Service } from '../service/installed.js';
import { quoteWord } from '../service/unit-file.js';
import { fileSteps, GENERATED, type Plan } from './step.js';

/** The unit applies it at each start. */
const ACCESS_RULE = '/etc/tmpfiles.d/companion-vitals.conf';
const UDEV_RULE = '/etc/udev/rules.d/70-companion-vitals.rules';
const SAVED_PSTORE = '/var/lib/systemd/pstore';
/** Below the sysfs root. JetPack 5 closes the first three to all but root, and some images of JetPack 4 the others. */
const RAIL_FILES = [
  ...['in[1-3]_label', 'in[1-3]_input', 'curr[1-3]_input'].map(
    (name) => `bus/i2c/drivers/ina3221/*/hwmon/hwmon*/${name}`,
  ),
  ...['rail_name_*', 'in_voltage?_input', 'in_power?_input'].map(
    (name) => `bus/i2c/drivers/ina3221x/*/iio:device*/${name}`,
  ),
];

/** Opens the power rails to everyone, as mainline Linux has them, and the kernel's saved panics to the service's group. */
export function planVitalsAccess({ group }: Service, { vitals, inference }: CompanionConfig): Plan {
  const share = (path: string, mode: string) => `z ${quoteWord(path)} ${mode} - ${group}`;
  const root = inference.sysfs_root.replace(/[*?[{\\]/g, '\\$&');
  const rules = [
    ...RAIL_FILES.map((path) => share(`${root}/${path}`, '0444')),
    share(`${root}/fs/pstore`, '0750'),
    ...['', '/*', '/*/*'].flatMap((dir) =>
      ['dmesg-*', 'console-*'].map((name) => share(`${SAVED_PSTORE}${dir}/${name}`, '0640')),
    ),
  ];
  const trigger = `ACTION=="add", SUBSYSTEM=="hwmon|iio", ATTR{name}=="ina3221*", RUN+="/bin/systemd-tmpfiles --create ${ACCESS_RULE}"`;
  const late = fileSteps('The same for a driver that loads late', UDEV_RULE, `${GENERATED}\n${trigger}\n`);
  return {
    steps: [
      ...fileSteps(
        "Let it read the power rails and the kernel's saved panics",
        ACCESS_RULE,
        `${[GENERATED, ...(vitals.enabled ? rules : [])].join('\n')}\n`,
      ),
      ...late.map((step) => ({ ...step, isAside: true })),
    ],
    notes: [],
  };
}
