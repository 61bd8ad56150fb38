// The C and Python clients as their users install them, and the examples on them.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import {
  PYTHON,
  REPOSITORY,
  runtimeDir,
  systemTest,
  tempDir,
  TestProcess,
  waitFor,
  writeTree,
} from '@flight-companion/test-support';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import { expect } from 'vitest';
import {
  C_CLIENT,
  copySources,
  filesIn,
  OFFLINE,
  PIP,
  pipInstall,
  PYTHON_TOOLS,
  pythonSite,
  run,
} from './builds.fixture.js';
import { exportKinds, startCompanion } from './companion.fixture.js';
import { flightOf } from './flight.fixture.js';

const EXAMPLES = join(REPOSITORY, 'examples/navigation');
const CMAKE = ['g++', 'cmake and pkg-config'];
const blockOf = (file, language) =>
  new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``).exec(readFileSync(file, 'utf8'))[1];
const versionOf = (name) =>
  JSON.parse(readFileSync(join(REPOSITORY, 'libs', name, 'package.json'), 'utf8')).version;

async function cmake(source, ...settings) {
  const build = tempDir();
  await run('cmake', ['-S', source, '-B', build, ...settings]);
  await run('cmake', ['--build', build, '--parallel', '2']);
  return build;
}

systemTest(
  "installed with CMake, the library is found by find_package and pkg-config, and the README's examples record",
  CMAKE,
  async () => {
    const prefix = tempDir();
    const project = tempDir();
    await run('cmake', ['--install', await cmake(C_CLIENT), '--prefix', prefix]);
    writeTree(project, {
      'main.c': blockOf(`${C_CLIENT}/README.md`, 'c'),
      'main.cpp': blockOf(`${C_CLIENT}/README.md`, 'cpp'),
      'CMakeLists.txt': `cmake_minimum_required(VERSION 3.10)\nproject(robot CXX)\nadd_executable(my_node main.cpp)\n${blockOf(`${C_CLIENT}/README.md`, 'cmake')}
      add_library(component SHARED main.cpp)\ntarget_link_libraries(component flight_companion::fdr)\nset_target_properties(component PROPERTIES CXX_STANDARD 17)`,
    });
    const build = await cmake(project, `-DCMAKE_PREFIX_PATH=${prefix}`);
    expect((await flightOf([join(build, 'my_node')])).payloads('nav.path')).toHaveLength(1);

    const env = { PKG_CONFIG_PATH: join(prefix, 'lib/pkgconfig') };
    expect(await run('pkg-config', ['--modversion', 'flight-companion'], { env })).toBe(
      `${versionOf('fdr-client-c')}\n`,
    );
    await run(
      'sh',
      ['-c', 'cc -Wall -Werror main.c $(pkg-config --cflags --libs flight-companion) -o main'],
      { env, cwd: project },
    );
    expect((await flightOf([join(project, 'main')])).payloads('nav.pose')).toMatchObject([{ x_m: 1.5 }]);
  },
);

systemTest("the front page's example records in each language", ['g++', PYTHON_TOOLS], async () => {
  const example = (language) => blockOf(join(REPOSITORY, 'README.md'), language);
  const project = writeTree(tempDir(), { 'main.c': example('c'), 'main.cpp': example('cpp') });
  const build =
    'cc -Wall -Werror -I $0/include -c main.c $0/src/*.c; cc -o c *.o; rm main.o; g++ -std=c++17 -I $0/include -o cpp main.cpp *.o';
  await run('sh', ['-ec', build, C_CLIENT], { cwd: project });
  const all = 'cd "$0"; ./c; ./cpp; "$1" -c "$2"; cd "$3"; "$4" --input-type=module -e "$5"';
  const flight = await flightOf(
    ['sh', '-ec', all, project, PYTHON, example('python'), REPOSITORY, process.execPath, example('js')],
    { PYTHONPATH: await pythonSite() },
  );
  expect(flight.payloads('nav.pose')).toMatchObject(Array(4).fill({ x_m: 1.5 }));
});

systemTest(
  'the navigation loop records the same poses, and slows down, in C++, Python and TypeScript',
  [...CMAKE, PYTHON_TOOLS],
  async () => {
    const [build, site] = await Promise.all([
      cmake(EXAMPLES, '-DCMAKE_DISABLE_FIND_PACKAGE_flight_companion=ON'),
      pythonSite(),
    ]);
    const board = new SimulatedOrin(tempDir());
    board.setGpuTemp(100);
    const env = {
      COMPANION_RUNTIME_DIR: runtimeDir(),
      COMPANION_FLIGHTS_DIR: tempDir(),
      COMPANION_INFERENCE_THERMAL_STALE_AFTER_S: '30',
      PYTHONPATH: site,
    };
    const companion = await startCompanion(['--sysfs-root', board.root], env);
    const loops = [
      [join(build, 'navigation')],
      [PYTHON, join(EXAMPLES, 'navigation.py')],
      [process.execPath, join(EXAMPLES, 'dist/navigation.js')],
    ];
    expect(await Promise.all(loops.map(([command, ...args]) => run(command, args, { env })))).toEqual(
      Array(3).fill('Recorded.\n'),
    );
    await companion.end('SIGTERM');
    const records = await exportKinds('nav.pose', env);
    const last = {
      position_m: [expect.closeTo(Math.sin(4.9), 9), expect.closeTo(-Math.cos(4.9), 9)],
      heading_rad: 4.9,
      slowed: true,
    };
    for (const id of ['cpp', 'py', 'ts'])
      expect(records.findLast(({ producer_id }) => producer_id === `navigation_${id}`)).toMatchObject({
        seq: 49,
        captured_mono_ns: expect.any(Number),
        payload: last,
      });
  },
);

systemTest('the ROS 2 node records a message, against a stand-in for rclpy', [PYTHON_TOOLS], async () => {
  const standIns = writeTree(tempDir(), {
    'rclpy/qos.py': 'qos_profile_sensor_data = 5',
    'std_msgs/msg.py': 'Bool = dict',
    'nav_msgs/msg.py':
      'class Odometry:\n  child_frame_id = "base"\n  get_fields_and_field_types = staticmethod(lambda: {"child_frame_id": "string"})',
    'rclpy/__init__.py': `from unittest.mock import Mock
init, try_shutdown, create_node = Mock(), Mock(), Mock()
def spin(node):
    message_type, _, record, _ = node.create_subscription.call_args[0]
    record(message_type())
    node.create_timer.call_args[0][1]()
    node.create_publisher().publish.assert_not_called()
    raise KeyboardInterrupt`,
  });
  const flight = await flightOf([PYTHON, join(EXAMPLES, 'ros2_node.py')], {
    PYTHONPATH: `${standIns}:${await pythonSite()}`,
  });
  expect(flight.payloads('/odom')).toEqual([{ child_frame_id: 'base' }]);
});

async function expectReadmeRecords(site) {
  const example = blockOf(join(REPOSITORY, 'libs/fdr-client-python/README.md'), 'python');
  expect((await flightOf([PYTHON, '-c', example], { PYTHONPATH: site })).payloads('vio.pose')).toEqual([
    { x_m: 1.5, hot: false },
  ]);
}

systemTest(
  'an sdist, away from the repository, gives a wheel for every Python, which installs with no compiler and is typed',
  [PYTHON_TOOLS, 'mypy'],
  async () => {
    const sdists = tempDir();
    const wheels = tempDir();
    await run(PYTHON, ['-c', `from setuptools import build_meta; build_meta.build_sdist("${sdists}")`], {
      cwd: copySources(tempDir()),
    });
    await run(PYTHON, [...PIP, 'wheel', ...OFFLINE, '--wheel-dir', wheels, filesIn(sdists, '.tar.gz')[0]], {
      env: { PWD: '/' },
    });
    const [wheel] = filesIn(wheels, '.whl');
    expect(basename(wheel)).toMatch(`flight_companion-${versionOf('fdr-client-python')}-cp38-abi3-linux_`);
    const site = await pipInstall(tempDir(), wheel, { env: { CC: 'false' } });
    await expectReadmeRecords(site);
    const mistakes = 'from flight_companion import *\nFdrClient("p").publish(5, thermal_state()["is_hot"])';
    const mypy = new TestProcess('mypy', ['--strict', '--cache-dir', tempDir(), '-c', mistakes], {
      cwd: tempDir(),
      env: { PYTHONPATH: site },
    });
    expect(await mypy.exited).toBe(1);
    expect(mypy.stdout.match(/\[[\w-]+\]$/gm)).toEqual(['[arg-type]', '[typeddict-item]']);
  },
  180_000,
);

systemTest(
  'built with the headers of Python 3.12, in which True and None are immortal, it keeps its references right on 3.8',
  [PYTHON_TOOLS, '.ci/fetch-tools'],
  async () => {
    const tools = join(REPOSITORY, '.ci/tools');
    const headers = `${tools}/python-3.12/include/python3.12`;
    const site = await pipInstall(tempDir(), copySources(tempDir()), { env: { CFLAGS: `-I${headers}` } });
    const script = `import flight_companion as fc
for n in range(9000):
    with fc.FdrClient("p", capacity_bytes=1024) as fdr:
        fdr.publish("k", {"none": None, "on": True}), fdr.publish("k", fdr), fdr.stats(), fc.thermal_state()`;
    const env = { PYTHONPATH: site, COMPANION_RUNTIME_DIR: runtimeDir() };
    expect(await run(`${tools}/python-oldest/bin/python3`, ['-c', `${script}\nprint("done")`], { env })).toBe(
      'done\n',
    );
  },
);

systemTest('pip installs it from a git URL', [PYTHON_TOOLS, 'git'], async () => {
  const cwd = tempDir();
  copySources(cwd);
  await run(
    'sh',
    ['-c', 'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test'],
    { cwd },
  );
  await expectReadmeRecords(
    await pipInstall(tempDir(), `git+file://${cwd}#subdirectory=libs/fdr-client-python`, {
      env: { PWD: '/' },
    }),
  );
});

systemTest(
  'a copy of the folder alone, which an old pip builds, finds its siblings from the shell, or says what it needs',
  [PYTHON_TOOLS],
  async () => {
    const root = tempDir();
    const cwd = tempDir();
    cpSync(copySources(root), cwd, { recursive: true });
    const setUp = (PWD) => run(PYTHON, ['setup.py', '--version'], { cwd, env: { PWD } });
    await expect(setUp('/')).rejects.toThrow(/needs fdr-client-c and worker-supervisor beside it/);
    await setUp(root);
    expect(existsSync(join(cwd, 'vendor/src/publish.c'))).toBe(true);
  },
);

systemTest(
  'a worker has Worker with nothing installed, and the package too whichever comes first on its path',
  [PYTHON_TOOLS],
  async () => {
    const site = await pythonSite();
    const broken = writeTree(tempDir(), {
      'flight_companion/__init__.py': 'raise SystemExit("it was loaded")',
    });
    const script = join(tempDir(), 'worker.py');
    writeFileSync(
      script,
      `import os, pickle, sys
sys.path += os.environ.get("INSTALLED", "").split()
from flight_companion import Worker
worker = Worker()
try:
    if sys.argv[1] != "broken":
        from flight_companion import FdrClient, CompanionError
        FdrClient(sys.argv[1]).publish("own", pickle.loads(pickle.dumps(CompanionError("code", ""))).code)
finally:
    worker.record("said", {"text": str(sys.exc_info()[1]), "set": {1}})`,
    );
    const variants = {
      after: `INSTALLED = "${site}"`,
      before: `PYTHONPATH = "${site}"`,
      broken: `INSTALLED = "${broken}"`,
      none: '',
    };
    const workers = Object.entries(variants).map(
      ([name, env]) =>
        `[[workers]]\nname = "w_${name}"\nrestart = "never"\ncommand = ["${PYTHON}", "${script}", "${name}"]\nenv = { ${env} }`,
    );
    const env = {
      COMPANION_RUNTIME_DIR: runtimeDir(),
      COMPANION_FLIGHTS_DIR: tempDir(),
      COMPANION_CONFIG: join(writeTree(tempDir(), { 'c.toml': workers.join('\n') }), 'c.toml'),
    };
    const companion = await startCompanion(['--simulate'], env);
    await waitFor(() => companion.stdout.match(/"worker.terminated"/g)?.length === 4);
    await companion.end('SIGTERM');
    const said = (await exportKinds('own,said', env)).map(({ producer_id, payload }) => [
      producer_id.replace(/.*w_/, 'w_'),
      payload,
    ]);
    const fine = { text: 'None', set: [1] };
    expect(Object.fromEntries(said)).toEqual({
      after: 'code',
      before: 'code',
      w_after: fine,
      w_before: fine,
      w_broken: fine,
      w_none: { text: expect.stringMatching(/^FdrClient is in the package .*pip install/), set: [1] },
    });
  },
);
