// One program in each language takes the same orders, a line each, and answers each with a line of JSON:
//
//   open ID CAPACITY POLICY   "ok", or the error's code and message
//   small COUNT               publishes records of 32 bytes, and says how many were accepted
//   mixed COUNT               the same with {n, text}, where n counts from 0 and text has n % 40 letters
//   vectors                   publishes the vectors that this language writes, and then the vector's record
//   thermal                   the state, or the error's code and message
//   recording, close
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { PYTHON, REPOSITORY, TestProcess } from '@flight-companion/test-support';
import { compiled, programPath, PYTHON_TOOLS, pythonSite } from './builds.fixture.js';

const c = (variant, needs) => ({
  writer: 'c',
  needs,
  build: async () => ({ command: await compiled(programPath('puppet.c'), variant) }),
});
const python = (interpreter, ...needs) => ({
  writer: 'python',
  needs: [PYTHON_TOOLS, ...needs],
  build: async () => ({
    command: [interpreter, programPath('puppet.fixture.py')],
    env: { PYTHONPATH: await pythonSite() },
  }),
});
const fetched = (name) => python(join(REPOSITORY, '.ci/tools', name, 'bin/python3'), '.ci/fetch-tools');

export const LANGUAGES = {
  TypeScript: {
    writer: 'typescript',
    needs: [],
    build: () => ({ command: [process.execPath, programPath('puppet.fixture.js')] }),
  },
  C: c('address', ['cc']),
  Python: python(PYTHON),
};
export const BUILDS = {
  ...LANGUAGES,
  'C on arm64': c('arm64', ['gcc-aarch64-linux-gnu', 'qemu-user-static']),
  'Python 3.8': fetched('python-oldest'),
  'Python 3.15': fetched('python-recent'),
};

/** `under` is a command to run it under. Without `dir`, it looks for the runtime directory by itself. */
export async function startPuppet(language, dir, { under = [], env = {} } = {}) {
  const built = await language.build();
  const [command, ...args] = under.concat(built.command);
  const puppet = new TestProcess(command, args, {
    env: { ...built.env, COMPANION_RUNTIME_DIR: dir, ...env },
  });
  const answers = createInterface({ input: puppet.child.stdout })[Symbol.asyncIterator]();
  const tell = (order) => puppet.child.stdin.write(`${order}\n`);
  return {
    pid: puppet.child.pid,
    tell,
    async ask(order) {
      tell(order);
      const { value } = await answers.next();
      if (value === undefined) throw new Error(`it ended with ${await puppet.exited}: ${puppet.stderr}`);
      return JSON.parse(value);
    },
    kill: () => {
      puppet.child.kill('SIGKILL');
      return puppet.exited;
    },
  };
}
