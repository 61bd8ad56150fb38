import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildCClient, buildPython, compile, hasHeader, type Program } from '../native/build.js';
import { companionBin, type Workspace } from '../workspace.js';

const PRODUCER = fileURLToPath(import.meta.resolve('#package/dist/soak/producer.js'));

const isRunning = (child: ChildProcess | undefined): child is ChildProcess =>
  child?.exitCode === null && child.signalCode === null;

async function end(child: ChildProcess | undefined, signal: NodeJS.Signals): Promise<void> {
  if (!isRunning(child)) return;
  const exited = once(child, 'exit');
  child.kill(signal);
  await exited;
}

/** A producer process, through all of its restarts. */
export class Producer {
  readonly id: string;
  /** It has exited by itself, which leaves nothing to account for. */
  hasFailed = false;
  readonly #runtimeDir: string;
  readonly #program: Program;
  #generations = 0;
  #child: ChildProcess | undefined;

  constructor(id: string, runtimeDir: string, program: Program) {
    this.id = id;
    this.#program = program;
    this.#runtimeDir = runtimeDir;
  }

  ensureRunning(): void {
    if (isRunning(this.#child)) return;
    const generation = this.#generations;
    this.#generations++;
    const [file, ...words] = this.#program.command;
    const args = [...words, this.id, String(generation), this.#runtimeDir, this.#progressFile(generation)];
    const env = { ...process.env, ...this.#program.env };
    this.#child = spawn(file, args, { env, stdio: ['pipe', 'ignore', 'inherit'] });
    this.#child.on('exit', (_, signal) => {
      this.hasFailed ||= signal !== 'SIGKILL';
    });
  }

  kill(): Promise<void> {
    return end(this.#child, 'SIGKILL');
  }

  published(): Map<number, number> {
    const countOf = (generation: number) => {
      const bytes = existsSync(this.#progressFile(generation))
        ? readFileSync(this.#progressFile(generation))
        : Buffer.alloc(0);
      return bytes.length === 8 ? bytes.readDoubleLE() : 0;
    };
    return new Map(
      Array.from({ length: this.#generations }, (_, generation) => [generation, countOf(generation)]),
    );
  }

  #progressFile(generation: number): string {
    return join(this.#runtimeDir, `published-${this.id}-${generation}`);
  }
}

/** One for each policy in TypeScript, and those in C and Python if this machine can build them in `buildDir`. */
export async function makeProducers(runtimeDir: string, buildDir: string): Promise<Producer[]> {
  const node: Program = { command: [process.execPath, PRODUCER] };
  const buildC = async () =>
    (await hasHeader('cc', 'stdio.h'))
      ? compile(buildDir, 'soak_producer.c', ...(await buildCClient(buildDir)))
      : undefined;
  const [c, python] = await Promise.all([buildC(), buildPython(buildDir, 'soak_producer.py')]);
  const programs = {
    drop_oldest: node,
    drop_newest: node,
    block: node,
    'c.drop_oldest': c,
    'c.drop_newest': c,
    python,
  };
  return Object.entries(programs).flatMap(([id, program]) =>
    program ? new Producer(id, runtimeDir, program) : [],
  );
}

/** The real `companion run`, through all of its restarts. */
export class Companion {
  isReady = false;
  readonly #workspace: Workspace;
  #child: ChildProcess | undefined;

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  ensureRunning(): void {
    if (isRunning(this.#child)) return;
    const { flightsDir, runtimeDir } = this.#workspace;
    const args = [
      companionBin(),
      'run',
      '--simulate',
      '--http',
      'off',
      '--flights-dir',
      flightsDir,
      '--runtime-dir',
      runtimeDir,
    ];
    // Small segments, so that kills land on rotations too.
    const env = { ...process.env, COMPANION_CONFIG: '', COMPANION_FDR_SEGMENT_MAX_BYTES: '100000' };
    const child = spawn(process.execPath, args, { env, stdio: ['ignore', 'pipe', 'ignore'] });
    this.#child = child;
    this.isReady = false;
    child.stdout.on('data', (text: Buffer) => {
      this.isReady ||= child === this.#child && text.includes('companion.ready');
    });
  }

  /** Found among this companion's own children, so that one can be killed while it is still starting. */
  recorderPid(): number | undefined {
    const pid = isRunning(this.#child) ? (this.#child.pid ?? 0) : 0;
    try {
      const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'latin1').split(' ').filter(Boolean);
      const found = children.find((child) =>
        readFileSync(`/proc/${child}/cmdline`, 'latin1').includes('recorder/main.js'),
      );
      return found === undefined ? undefined : Number(found);
    } catch {
      return undefined;
    }
  }

  end(signal: NodeJS.Signals): Promise<void> {
    return end(this.#child, signal);
  }
}
