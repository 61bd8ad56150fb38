// A throwaway board: Debian with a real systemd, in a container that has no network and none of the host's devices.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmdirSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { cgroupMount, childrenOf, REPOSITORY, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, onTestFinished } from 'vitest';

export const NEEDS = ['root', 'a writable cgroup2', '.ci/fetch-board and systemd-nspawn'];
const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
/** nspawn gets a /run and a cgroup tree of its own, so it needs no systemd on the host, and leaves nothing there. */
const BOOT = `
  mount -t overlay -o "lowerdir=$0,upperdir=upper,workdir=work" overlay root
  mount -t tmpfs tmpfs /run
  umount --recursive /sys/fs/cgroup
  mount -t cgroup2 cgroup2 /sys/fs/cgroup
  exec systemd-nspawn --boot --quiet --directory=root --machine=board --register=no --keep-unit --private-network \\
    --console=read-only --link-journal=no --resolv-conf=off --timezone=off "$@"`;
const FIRST_BOOT = `
  echo '127.0.0.1 localhost board' > /etc/hosts
  ln -s ../lib/node_modules/npm/bin/npm-cli.js /usr/local/bin/npm
  printf 'registry=http://127.0.0.1:4873\\naudit=false\\nupdate-notifier=false\\n' > /root/.npmrc
  useradd --create-home --shell /bin/bash pilot
  useradd --create-home --shell /bin/bash guest
  chmod 755 /home/pilot
  echo 'pilot ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/pilot`;

/** The code blocks under a heading of a page, as they would be pasted. */
export function blocksOf(page, heading, language = 'sh') {
  const section = readFileSync(join(REPOSITORY, page), 'utf8')
    .split(`\n## ${heading}\n`)[1]
    .split('\n## ')[0];
  const blocks = [...section.matchAll(/^( *)```(\w+)\n([^]*?)^ *```/gm)].filter(
    (each) => each[2] === language,
  );
  return blocks.map(([, indent, , text]) => text.replace(new RegExp(`^${indent}`, 'gm'), ''));
}

/** It has Node, npm, a user `pilot` who may use sudo, and a user `guest`. */
export class Board {
  disk = mkdtempSync(join(tmpdir(), 'companion-test-'));
  #layers;
  #flags;
  #nspawn;
  #init;

  /** `image` is a board that has been switched off, whose disk this one starts from. `flags` are nspawn's. */
  static async start(image, flags = []) {
    const board = new Board();
    board.#flags = flags;
    board.#layers = [...(image ? [join(image.disk, 'upper')] : []), join(REPOSITORY, '.ci/board')];
    for (const name of ['upper', 'work', 'root', 'host']) mkdirSync(join(board.disk, name));
    onTestFinished(async () => {
      await board.cutPower();
      if (!board.isImage) board.remove();
    });
    await board.boot();
    if (!image) await board.root(FIRST_BOOT);
    return board;
  }

  get #cgroup() {
    const own = /^0::(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))[1];
    return join(cgroupMount(), own, basename(this.disk));
  }

  async boot() {
    const npm = dirname(dirname(realpathSync(execFileSync('which', ['npm'], { encoding: 'utf8' }).trim())));
    const binds = [
      `${process.execPath}:/usr/local/bin/node`,
      `${npm}:/usr/local/lib/node_modules/npm`,
      `${this.disk}/host:/host`,
    ];
    const enter =
      'echo $$ > "$0/cgroup.procs"; exec unshare --mount-proc --pid --kill-child --cgroup sh -ec "$@"';
    mkdirSync(this.#cgroup);
    const args = [
      '-ec',
      enter,
      this.#cgroup,
      BOOT,
      this.#layers.join(':'),
      ...binds.map((bind) => `--bind-ro=${bind}`),
      ...this.#flags,
    ];
    const env = { PATH, SYSTEMD_NSPAWN_UNIFIED_HIERARCHY: '1' };
    const nspawn = spawn('sh', args, {
      cwd: this.disk,
      env,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    this.#nspawn = nspawn;
    let complaint = '';
    nspawn.stderr.on('data', (text) => {
      complaint += text;
    });
    this.#init = await waitFor(() => {
      if (nspawn.exitCode !== null) throw new Error(complaint);
      return childrenOf(nspawn.pid)
        .flatMap(childrenOf)
        .find((pid) => readFileSync(`/proc/${pid}/comm`, 'utf8') === 'systemd\n');
    });
    await this.until('systemctl is-system-running | grep -Ex "running|degraded"');
  }

  async powerOff() {
    const exited = once(this.#nspawn, 'exit');
    await this.try('root', 'systemctl poweroff');
    await exited;
    await this.cutPower();
  }

  /** Every process dies at once, and /run and the boot id go with them. What was written but not synced survives. */
  async cutPower() {
    if (!this.#nspawn) return;
    if (this.#nspawn.exitCode === null) process.kill(this.#init ?? this.#nspawn.pid, 'SIGKILL');
    await waitFor(() => readFileSync(join(this.#cgroup, 'cgroup.events'), 'utf8').includes('populated 0'));
    removeCgroup(this.#cgroup);
    this.#init = undefined;
    this.#nspawn = undefined;
  }

  remove() {
    rmSync(this.disk, { recursive: true, force: true });
  }

  /** Runs a script as a user who has just logged in. It stops at its first error. */
  async try(user, script) {
    const home = user === 'root' ? '/root' : `/home/${user}`;
    const login = [
      'env',
      '-i',
      `PATH=${PATH}`,
      `HOME=${home}`,
      `USER=${user}`,
      'setpriv',
      `--reuid=${user}`,
      `--regid=${user}`,
      '--init-groups',
    ];
    const enter = ['--target', String(this.#init), '--all', ...login];
    const shell = new TestProcess('nsenter', [...enter, 'bash', '-ec', `cd\n${script}`]);
    shell.child.stdin.end();
    return { code: await shell.exited, stdout: shell.stdout.trim(), stderr: shell.stderr.trim() };
  }

  async as(user, script) {
    const { code, stdout, stderr } = await this.try(user, script);
    expect(code, `${script}\n${stdout}\n${stderr}`).toBe(0);
    return stdout;
  }

  root = (script) => this.as('root', script);
  pilot = (script) => this.as('pilot', script);
  property = (name) => this.root(`systemctl show --value --property ${name} companion`);

  /** Waits until root's script succeeds, and gives what it printed. */
  async until(script) {
    return (await waitFor(async () => [await this.root(`${script} || { sleep 0.2; false; }`)], 60_000))[0];
  }

  write(path, text, user = 'root') {
    return this.as(
      user,
      `mkdir -p '${dirname(path)}'; base64 -d > '${path}' <<< '${Buffer.from(text).toString('base64')}'`,
    );
  }

  /** Puts them, and no others, into the pilot's folder `tarballs`, and lets npm reach the test's registry. */
  async bringTarballs(paths, registryPort) {
    execFileSync('sh', ['-ec', 'rm -f "$0"/*; cp "$@" "$0"', join(this.disk, 'host'), ...paths]);
    const relay = createServer((near) => {
      const far = connect(registryPort, '127.0.0.1');
      near
        .on('error', () => far.destroy())
        .pipe(far.on('error', () => near.destroy()))
        .pipe(near);
    });
    await once(relay.listen(join(this.disk, 'host/registry.sock')), 'listening');
    onTestFinished(() => void relay.close());
    await this.pilot('rm -rf tarballs; mkdir tarballs; cp /host/*.tgz tarballs');
    await this.root(`systemctl is-active registry.socket || systemd-run --unit=registry \\
      --socket-property=ListenStream=127.0.0.1:4873 /lib/systemd/systemd-socket-proxyd /host/registry.sock`);
  }

  /** Waits until the service records that flight or a later one, and gives the recorder's status. */
  recording(flight = 1) {
    return waitFor(async () => {
      const { recorder } = JSON.parse(await this.root('companion status --json'));
      return recorder.flight_number >= flight && recorder;
    }, 60_000);
  }

  sealed(flight) {
    return waitFor(async () => {
      const [listed] = JSON.parse(await this.pilot(`companion flights list ${flight} --json`));
      return listed.state === 'sealed' && listed;
    }, 60_000);
  }

  async payloads(flight, kind) {
    const lines = await this.pilot(`companion flights export ${flight} --kind ${kind}`);
    return lines.split('\n').flatMap((line) => (line ? JSON.parse(line).payload : []));
  }
}

function removeCgroup(dir) {
  for (const entry of readdirSync(dir, { withFileTypes: true }))
    if (entry.isDirectory()) removeCgroup(join(dir, entry.name));
  rmdirSync(dir);
}

/** A program that publishes the numbers below its second argument, as the producer that its first names. */
export const PRODUCER = `
  import { defineRecordKind, Type } from '@flight-companion/contracts';
  import { FdrClient } from '@flight-companion/fdr-client';
  const [producerId, count] = process.argv.slice(2);
  const Count = defineRecordKind(producerId, Type.Object({ n: Type.Number() }));
  const fdr = FdrClient.open({ producerId });
  for (let n = 0; n < count; n++) fdr.publish(Count, { n });`;

export const counted = (length) => Array.from({ length }, (_, n) => ({ n }));
