import type { Service } from '../service/installed.js';
import { ask, commandStep, type Plan, type Step } from './step.js';

/** Through these, a robot's programs reach the GPU, cameras, serial ports, USB devices, pins and buses. */
const DEVICE_GROUPS = ['video', 'render', 'dialout', 'plugdev', 'gpio', 'i2c', 'spi', 'audio', 'jtop'];

/** Undefined if there is no such user or group. */
export function idOf(database: 'passwd' | 'group', name: string): number | undefined {
  const { ok, output } = ask('getent', database, name);
  return ok ? Number(output.split(':')[2]) : undefined;
}

const groupsOf = (user: string) => ask('id', '--name', '--groups', '--', user).output.split(' ');

/** The service's user and group, and the membership of whoever ran sudo. */
export function planAccounts({ user, group, workingDir }: Service, person: string | undefined): Plan {
  const steps: Step[] = [];
  const notes: string[] = [];
  if (idOf('group', group) === undefined)
    steps.push(commandStep('Make the group', ['groupadd', '--system', group]));
  if (idOf('passwd', user) === undefined) {
    const options = ['--system', '--gid', group, '--home-dir', workingDir, '--shell', '/usr/sbin/nologin'];
    steps.push(commandStep("Make the service's user", ['useradd', ...options, user]));
  }
  const held = groupsOf(user);
  const lacking = DEVICE_GROUPS.filter((name) => !held.includes(name) && idOf('group', name) !== undefined);
  if (lacking.length > 0)
    steps.push(commandStep("Let it use the board's devices", ['usermod', '-aG', lacking.join(','), user]));
  if (person !== undefined && person !== 'root' && !groupsOf(person).includes(group)) {
    const step = commandStep(`Let ${person} publish records and read flights`, [
      'usermod',
      '-aG',
      group,
      person,
    ]);
    steps.push({ ...step, isAside: true });
    notes.push(`${person} must log in again to be in the group ${group}.`);
  }
  return { steps, notes };
}
