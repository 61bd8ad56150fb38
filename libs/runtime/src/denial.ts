// An entry of its own, so that a producer does not load the rest of the runtime for the sake of an error message.
import { accessSync, constants, readFileSync, readlinkSync, statSync, type Stats } from 'node:fs';
import { dirname, resolve } from 'node:path';

const { R_OK, W_OK, X_OK } = constants;
const BITS = { enter: X_OK, run: X_OK, read: R_OK, write: W_OK };
const MAX_LINKS = 8;
/** Lower ids are the system's. */
const FIRST_LOGIN_ID = 1000;

type Access = keyof typeof BITS;

/**
 * Why this process may not use a path, and the fix, as sentences. Undefined if nothing keeps it out.
 * A path that does not exist is judged by the folders above it. It blocks the thread.
 */
export function explainDenial(path: string, access: Access): string | undefined {
  try {
    return explainSandbox(resolve(path)) ?? explainModes(resolve(path), access, MAX_LINKS);
  } catch {
    return undefined;
  }
}

function explainSandbox(path: string): string | undefined {
  const covers = /^(?:\S+ ){3}\S*\/(?:inaccessible\/|systemd-private-)\S* (\S+)/gm;
  const hidden = [...readText('/proc/self/mountinfo').matchAll(covers)]
    .map(([, point = '']) => point)
    .find((point) => `${path}/`.startsWith(`${point}/`));
  if (hidden === undefined || errorOf(path, constants.F_OK) === undefined) return undefined;
  return `systemd hides ${hidden} from this service. Move the file, or remove the ProtectHome, PrivateTmp or InaccessiblePaths line that "systemctl cat" shows for the service.`;
}

function explainModes(path: string, access: Access, linksLeft: number): string | undefined {
  const parent = dirname(path);
  const above = parent === path ? undefined : explainModes(parent, 'enter', linksLeft);
  if (above !== undefined) return above;
  const error = errorOf(path, BITS[access]);
  if (error === 'ENOENT' && access === 'write') return explainModes(parent, 'write', linksLeft);
  if (error !== 'EACCES') return undefined;
  if (errorOf(path, constants.F_OK) === undefined) return describe(path, access, statSync(path));
  const target = resolve(parent, readlinkSync(path));
  return linksLeft > 0 ? (explainSandbox(target) ?? explainModes(target, access, linksLeft - 1)) : undefined;
}

function describe(path: string, access: Access, { mode, uid, gid }: Stats): string {
  const ownUid = process.getuid?.() ?? 0;
  const [user] = entryOf('/etc/passwd', ownUid);
  const [owner] = entryOf('/etc/passwd', uid);
  const [group, members] = entryOf('/etc/group', gid);
  const denial = `The user ${user} may not ${access} ${path} (mode ${(mode & 0o777).toString(8)}, ${owner}:${group}).`;
  // Root's group, or a person's own, would give away far more than this path.
  const isForSharing = gid !== 0 && !(uid >= FIRST_LOGIN_ID && owner === group);
  if (!isForSharing || uid === ownUid || ((mode >> 3) & BITS[access]) === 0)
    return `${denial} ${access === 'enter' ? 'Run chmod o+x on that folder' : 'Change its mode or its owner'}.`;
  return members.includes(user)
    ? `${denial} This process began before ${user} joined the group ${group}: log in again, or restart its service.`
    : `${denial} Join the group ${group} with "sudo usermod -aG ${group} ${user}", and log in again.`;
}

/** The name for an id, and for a group its members. */
function entryOf(file: string, id: number): [string, string[]] {
  const rows = readText(file)
    .split('\n')
    .map((line) => line.split(':'));
  const [name = String(id), , , members = ''] = rows.find((row) => row[2] === String(id)) ?? [];
  return [name, members.split(',')];
}

function errorOf(path: string, bits: number): string | undefined {
  try {
    accessSync(path, bits);
    return undefined;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
}

const readText = (file: string) => (errorOf(file, R_OK) === undefined ? readFileSync(file, 'utf8') : '');
