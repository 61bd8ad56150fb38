import { randomBytes } from 'node:crypto';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { defineRecordKind } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { readFlight } from '@flight-companion/fdr-store';
import {
  isAlive,
  REPOSITORY,
  runtimeDir,
  tempDir,
  TestProcess,
  waitFor,
} from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { onTestFinished } from 'vitest';

export const BIN = join(REPOSITORY, 'bin/companion.js');
export const Count = defineRecordKind(
  'count',
  Type.Object({ n: Type.Number(), noise: Type.Optional(Type.String()) }),
);
export const noise = () => randomBytes(500).toString('hex');
export const range = (length) => Array.from({ length }, (_, index) => index);

export async function companion(args, options) {
  const child = new TestProcess(process.execPath, [BIN, ...args], options);
  return {
    code: await child.exited,
    stdout: child.stdout,
    stderr: child.stderr,
    lines: () => child.jsonLines(),
  };
}

export function writeFile(name, text, dir = tempDir()) {
  writeFileSync(join(dir, name), text);
  return join(dir, name);
}

/** A `[[modules]]` or `[[processors]]` entry, with its file. */
export const section = (table, name, source, more = '') =>
  `[[${table}]]\nname = "${name}"\npath = "${writeFile(`${name}.mjs`, source)}"\n${more}\n`;

export const worker = (name, command, more = '') =>
  `[[workers]]\nname = "${name}"\ncommand = ${JSON.stringify(command)}\n${more}\n`;

/** A flights folder and a runtime directory, and the companions and producers that use them. */
export class Board {
  published = 0;

  constructor(flightsDir = tempDir(), runtime = runtimeDir()) {
    this.flightsDir = flightsDir;
    this.runtimeDir = runtime;
    this.folders = ['--flights-dir', flightsDir, '--runtime-dir', this.runtimeDir];
  }

  /** `under` is a command to run it under. */
  launch(args = ['--simulate'], config = '', { under = [], ...options } = {}) {
    const configFile = writeFile('c.toml', config);
    chmodSync(dirname(configFile), 0o755);
    const commandLine = [
      ...under,
      process.execPath,
      BIN,
      'run',
      ...this.folders,
      '--config',
      configFile,
      ...args,
    ];
    const [command, ...words] = commandLine;
    const run = new TestProcess(command, words, options);
    const logged = (kind) => run.jsonLines().filter((line) => line.kind === kind);
    const recorderPids = () => run.jsonLines().flatMap(({ kv }) => kv.recorder_pid ?? []);
    onTestFinished(() => {
      run.child.kill('SIGKILL');
      for (const pid of recorderPids().slice(-1).filter(isAlive)) process.kill(pid, 'SIGKILL');
    });
    const stop = (signal = 'SIGTERM') => {
      run.child.kill(signal);
      return run.exited;
    };
    return Object.assign(run, {
      logged,
      recorderPids,
      stop,
      waitForLog: (kind) => waitFor(() => logged(kind)[0]),
    });
  }

  async start(...args) {
    const run = this.launch(...args);
    await run.waitForLog('companion.ready');
    return run;
  }

  /** Each record's `n` equals its seq. */
  publish(count, noise) {
    if (!this.client) {
      this.client = FdrClient.open({ producerId: 'p', runtimeDir: this.runtimeDir });
      onTestFinished(() => this.client.close());
    }
    for (let left = count; left > 0; left--) {
      this.client.publish(Count, { n: this.published, noise: noise?.() });
      this.published++;
    }
  }

  /** Another process, in which `body` has `fdr` and the kind `Count`. */
  producer(body, { under = [], producerId = 'other', env } = {}) {
    const source = `
      import { defineRecordKind, Type } from '@flight-companion/contracts';
      import { FdrClient } from '@flight-companion/fdr-client';
      const Count = defineRecordKind('count', Type.Object({ n: Type.Number() }));
      const fdr = FdrClient.open({ producerId: '${producerId}' });
      ${body}`;
    const commandLine = [...under, process.execPath, '--input-type=module', '-e', source];
    const [command, ...words] = commandLine;
    return new TestProcess(command, words, { env: { COMPANION_RUNTIME_DIR: this.runtimeDir, ...env } });
  }

  status() {
    return companion(['status', '--json', '--runtime-dir', this.runtimeDir]).then((done) => done.lines()[0]);
  }

  /** Waits until the status has that worker, module or processor in that state. */
  hosted(name, state) {
    return waitFor(
      async () => (await this.status()).hosted.find((each) => each.name === name && each.state === state),
      40_000,
    );
  }

  synced() {
    return waitFor(() => this.client.stats().unsynced === 0);
  }

  dir(number = 1) {
    return join(this.flightsDir, `flight-00000${number}`);
  }

  manifest(number = 1) {
    return JSON.parse(readFileSync(join(this.dir(number), 'manifest.json'), 'utf8'));
  }

  sealed(number = 1) {
    return waitFor(() => this.manifest(number).bundle_status === 'sealed' && this.manifest(number));
  }

  async payloads(kind, number = 1) {
    const payloads = [];
    for await (const record of readFlight(this.dir(number), { kinds: [kind] })) payloads.push(record.payload);
    return payloads;
  }

  async counts(number = 1) {
    return (await this.payloads('count', number)).map(({ n }) => n);
  }

  flights(...args) {
    return companion(['flights', ...args, '--flights-dir', this.flightsDir]);
  }
}
