import { readdirSync, realpathSync, statSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { errorCode, type FdrConfig } from '@flight-companion/contracts';
import { declaredMountPoint, isOwnEntry, isUnmounted } from '@flight-companion/fdr-store/internal';
import { SERVICE_DIR, SERVICE_DIR_RULE } from '@flight-companion/runtime/shm';
import { hasFlights } from '../config/flights-dir.js';
import type { Service } from '../service/installed.js';
import { quoteWord } from '../service/unit-file.js';
import { idOf } from './accounts.js';
import { commandStep, fileSteps, GENERATED, setupError, type Plan, type Step } from './step.js';

const SETGID = 0o2000;
const CANNOT_CHOWN =
  'A FAT, exFAT or NTFS disk has no owners: give it to the service with the mount options uid= and gid=, or format it as ext4.';

/** Null if this user may not look, which happens only in a dry run. */
function look(path: string): Stats | undefined | null {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (errorCode(error) === 'EACCES') return null;
    throw error;
  }
}

function isWritableBy({ user, group }: Service, { mode, uid, gid }: Stats): boolean {
  const bit = uid === idOf('passwd', user) ? 0o200 : gid === idOf('group', group) ? 0o020 : 0o002;
  return (mode & bit) !== 0;
}

const makeFolder = (purpose: string, { user, group }: Service, mode: string, dir: string) =>
  commandStep(purpose, ['install', '-d', '-o', user, '-g', group, '-m', mode, dir], () => CANNOT_CHOWN);

export function planFlightsDir(service: Service, dir: string): Plan {
  const disk = declaredMountPoint(dir);
  if (isUnmounted(disk, dir))
    throw setupError(`The disk of ${dir} is not mounted. Run "sudo mount ${disk}", and then this again.`);
  const { workingDir } = service;
  const home =
    look(workingDir) === undefined ? [makeFolder("Make the service's home", service, '750', workingDir)] : [];
  const usual = join(workingDir, 'flights');
  const left =
    dir !== usual && hasFlights(usual)
      ? [`The flights in ${usual} stay there. Read them with --flights-dir.`]
      : [];
  const { steps, notes } = planOwner(service, dir, dir === usual);
  return { steps: [...home, ...steps], notes: [...left, ...notes] };
}

/** Setup does not change the owner of a folder that holds anything else. */
function planOwner(service: Service, dir: string, isUsual: boolean): Plan {
  const only = (...steps: Step[]) => ({ steps, notes: [] });
  const found = look(dir);
  if (found === null) return { steps: [], notes: [`Only a dry run with sudo can check ${dir}.`] };
  if (found === undefined) return only(makeFolder('Make the folder for flights', service, '2770', dir));
  if (!found.isDirectory()) throw setupError(`${dir} is not a folder. Set flights_dir to another path.`);
  if (isWritableBy(service, found)) {
    const share = commandStep('Give the group what its members add', ['chmod', 'g+s', dir]);
    return isUsual && found.uid !== 0 && (found.mode & SETGID) === 0
      ? only({ ...share, isAside: true })
      : only();
  }
  const foreign = readdirSync(dir).find(
    (name) => !isOwnEntry(name) && !/^(runs\.sqlite|lost\+found$)/.test(name),
  );
  if (foreign !== undefined) {
    const note = `${dir} keeps its owner, because it also holds ${foreign}. If the user ${service.user} cannot write there, set flights_dir to a folder of its own.`;
    return { steps: [], notes: [note] };
  }
  const owner = `${service.user}:${service.group}`;
  return only(
    commandStep(
      'Give the flights to the service',
      ['chown', '-R', owner, realpathSync(dir)],
      () => CANNOT_CHOWN,
    ),
    commandStep('Share their folder with the group', ['chmod', '2770', dir]),
  );
}

/** The folder of the rings is made at boot, so that a producer need not wait for the service. */
export function planRuntimeDir(service: Service, { runtime_dir: dir = SERVICE_DIR }: FdrConfig): Plan {
  const { user, group } = service;
  const found = look(dir);
  const isOurs = found === undefined || (user !== 'root' && found?.uid === idOf('passwd', user));
  const rules = [
    GENERATED,
    ...[...new Set([SERVICE_DIR, ...(isOurs ? [dir] : [])])].map(
      (each) => `d ${quoteWord(each)} 2770 ${user} ${group}`,
    ),
    '# For the rings of a producer that started even before this ran.',
    `Z! ${SERVICE_DIR} - ${user} ${group}`,
  ];
  const steps = fileSteps("Have the rings' folder made at boot", SERVICE_DIR_RULE, `${rules.join('\n')}\n`);
  const note = `The config sets runtime_dir, so every producer that is not a worker needs COMPANION_RUNTIME_DIR=${dir}.`;
  return {
    steps: steps.map((step) => ({ ...step, isAside: true })),
    notes: dir === SERVICE_DIR ? [] : [note],
  };
}
