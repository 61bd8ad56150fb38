import { existsSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { FdrConfig } from '@flight-companion/contracts';
import { mountPointOf } from '@flight-companion/fdr-store/internal';
import { SERVICE_DIR } from '@flight-companion/runtime/shm';
import { ADMIN_UNIT_DIR, readIfAble, SETUP_UNIT_DIR, UNIT, type Service } from '../service/installed.js';
import { quoteWord } from '../service/unit-file.js';
import { ask, fileSteps, GENERATED, setupError, SYSTEM_PATH, type Plan, type Step } from './step.js';

const SHIPPED_UNIT = new URL(import.meta.resolve(`#package/deploy/${UNIT}`));
const OWN_BIN = fileURLToPath(import.meta.resolve('#package/bin/companion.js'));
const SHIPPED_BIN = '/opt/companion/node_modules/.bin/companion';
const ADMIN_UNIT = join(ADMIN_UNIT_DIR, UNIT);

/** A link outlives an upgrade that moves its target. */
const stableNameOf = (path: string, links: string[]) =>
  links.find((link) => existsSync(link) && realpathSync(link) === path) ?? path;

/** The Node and the package that run this set-up also run the service. */
const ownCommand = () => [
  stableNameOf(
    process.execPath,
    SYSTEM_PATH.map((dir) => join(dir, 'node')),
  ),
  stableNameOf(OWN_BIN, [SHIPPED_BIN]),
];

function ownUnit(): string {
  const command = ownCommand()
    .map((word) => quoteWord(word).split('$').join('$$'))
    .join(' ');
  return readFileSync(SHIPPED_UNIT, 'utf8').replaceAll(SHIPPED_BIN, () => command);
}

/** The unit that someone has put into the administrator's folder, which hides setup's. */
function adminUnit(): string | undefined {
  const text = readIfAble(ADMIN_UNIT);
  if (text === '' && existsSync(ADMIN_UNIT))
    throw setupError(
      `${ADMIN_UNIT} is masked or cannot be read. Run "sudo systemctl unmask companion", and then this again.`,
    );
  return text === '' ? undefined : text;
}

/** The unit that is in force once the set-up is done. */
export const plannedUnit = (): string => adminUnit() ?? ownUnit();

export function planUnit(service: Service, fdr: FdrConfig): Plan {
  const unit = fileSteps('Install the unit', join(SETUP_UNIT_DIR, UNIT), ownUnit());
  const steps = [...(unit.length > 0 ? [checkCommand(service)] : []), ...unit, ...folderSteps(service, fdr)];
  if (adminUnit() === undefined) return { steps, notes: [] };
  const note = `${ADMIN_UNIT} is kept, and hides the unit of this release. To get that, put any changes of yours into "sudo systemctl edit companion", run "sudo systemctl disable companion", delete the file, and run setup again.`;
  return { steps, notes: [note] };
}

function checkCommand({ user }: Service): Step {
  const command = ownCommand();
  return {
    text: `Check that the user ${user} can run ${command.join(' ')}`,
    apply() {
      const { ok, complaint } = ask('runuser', '-u', user, '--', ...command, '--version');
      if (!ok)
        throw setupError(
          `The user ${user} cannot run the companion. Install Node into /usr/local and the packages into /opt/companion, readable by all.\n${complaint}`,
        );
    },
  };
}

/** What the unit must know of the folders that the config names. */
function folderSteps({ isStrict, workingDir }: Service, { flights_dir, runtime_dir }: FdrConfig): Step[] {
  const path = join(SETUP_UNIT_DIR, `${UNIT}.d`, 'folders.conf');
  const lines: string[] = [];
  const disk = mountPointOf(flights_dir);
  if (!['/', mountPointOf(workingDir)].includes(disk)) {
    const mount = ask('systemd-escape', '--path', '--suffix=mount', disk).output;
    // Not RequiresMountsFor, which would end the workers in flight when the disk fails, and never start them again.
    lines.push('[Unit]', `Wants=${mount}`, `After=${mount}`);
  }
  const isOpen = (dir: string) =>
    [workingDir, SERVICE_DIR, '/dev'].some((open) => `${dir}/`.startsWith(`${open}/`));
  const closed = [flights_dir, runtime_dir ?? SERVICE_DIR].filter((dir) =>
    isStrict ? !isOpen(dir) : /^\/(etc|usr|boot)\//.test(dir),
  );
  if (closed.length > 0)
    lines.push('[Service]', ...closed.map((dir) => `ReadWritePaths=${quoteWord(`-${dir}`)}`));
  if (lines.length > 0)
    return fileSteps("Tell the unit of the config's folders", path, `${[GENERATED, ...lines].join('\n')}\n`);
  if (!existsSync(path)) return [];
  return [
    {
      text: `Forget folders that the config no longer names: ${path}`,
      apply: () => rmSync(path, { force: true }),
    },
  ];
}
