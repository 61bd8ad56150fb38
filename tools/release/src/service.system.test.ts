import { systemTest, waitFor } from '@flight-companion/test-support';
import { afterAll, beforeAll, expect } from 'vitest';
import { blocksOf, Board, counted, NEEDS, PRODUCER } from './board.fixture.js';
import { packPackages, PACKAGES } from './install.fixture.js';
import { followTutorial, TUTORIAL_INSTALL } from './tutorial.fixture.js';

const PAGE = 'docs/install.md';
const CONFIG = '/etc/companion/companion.toml';
const OVERRIDE = '/etc/systemd/system/companion.service.d/override.conf';
const PUBLISH = '/usr/local/bin/node /opt/companion/publish.mjs';
/** The first block packs the tarballs, which happens on another machine. */
const [PACK, INSTALL, SETUP, LOOK] = blocksOf(PAGE, 'On a Jetson');
const worker = (name, command, more = '') =>
  `[[workers]]\nname = "${name}"\ncommand = ${JSON.stringify(command)}\nhandshake = false\n${more}\n`;

let packed;
let image;
beforeAll(async () => {
  packed = await packPackages();
});
afterAll(() => {
  packed.close();
  image?.remove();
});

/** Each test gets a board of its own, on which the packages are installed and nothing is set up. */
function boardTest(name, body, flags) {
  const run = async () => {
    if (!image) {
      const first = await Board.start();
      await first.bringTarballs(PACKAGES.map(packed.tarballOf), packed.registryPort);
      await first.pilot(INSTALL);
      await first.write('/opt/companion/publish.mjs', PRODUCER);
      await first.powerOff();
      image = Object.assign(first, { isImage: true });
    }
    await body(await Board.start(image, flags));
  };
  systemTest(name, NEEDS, run, 300_000);
}

async function setUp(board, config = '', override = '') {
  await board.write(CONFIG, config);
  await board.write(OVERRIDE, `[Service]\n${override}`);
  return board.pilot(SETUP);
}

const journal = (board, flags = '') =>
  board.root(`journalctl --sync; journalctl -u companion -o cat ${flags}`);
const logged = (board, text) => board.until(`journalctl -u companion -o cat | grep -F '${text}'`);

boardTest('the install page gives a service that records, and that only its group reaches', async (board) => {
  const fingerprint = () =>
    board.root(
      'find /etc /usr/local /var/lib -type f -newer /opt/companion | sort | xargs -r md5sum; ls /var/lib',
    );
  const before = await fingerprint();
  expect(await board.try('pilot', 'companion setup')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('sudo'),
  });
  const stepsOf = (text) => text.match(/^- .*/gm);
  const planned = stepsOf(await board.pilot('companion setup --dry-run'));
  expect(stepsOf(await board.pilot('sudo companion setup --dry-run'))).toEqual(planned);
  expect(await fingerprint()).toBe(before);

  const done = await board.pilot(`umask 077; ${SETUP}`);
  expect(stepsOf(done)).toEqual(planned);
  expect(done).toMatch(
    /pilot must log in again.*\nThe service is recording into \/var\/lib\/companion\/flights\//,
  );
  // The board may have no sensors, for which doctor fails.
  const { stdout } = await board.try('pilot', LOOK);
  expect(stdout).toMatch(/^1 .* recording/m);
  expect(stdout).toMatch(/^ +flights +\/var\/lib\/companion\/flights /m);
  expect(stdout).not.toMatch(/^ERROR: (?!No thermal source)/m);
  expect(await board.root('systemd-analyze verify --man=no companion.service 2>&1')).toBe('');

  const pid = await board.property('MainPID');
  expect(await board.pilot(SETUP)).toMatch(/^Everything is set up already/);
  expect(await board.property('MainPID')).toBe(pid);

  const flight = '/var/lib/companion/flights/flight-000001';
  for (const command of [
    'status',
    'workers list',
    'flights list',
    'flights report',
    `flights verify ${flight}`,
    'doctor',
    'run',
  ])
    expect(await board.try('guest', `companion ${command} 2>&1`), command).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('sudo usermod -aG companion guest'),
    });
  expect((await board.try('guest', `${PUBLISH} g 1`)).stderr).toMatch('sudo usermod -aG companion guest');
  const oldSession = 'setpriv --reuid=pilot --regid=pilot --clear-groups companion status';
  expect((await board.try('root', `cd /; ${oldSession}`)).stderr).toMatch(
    /before pilot joined the group companion: log in again/,
  );
  expect(await board.try('pilot', 'companion stop-post')).toMatchObject({ code: 2 });

  await board.pilot(blocksOf('docs/service.md', 'Removing it')[0]);
  await board.as('guest', 'companion run --simulate --duration 0.1; companion flights verify');
});

boardTest('the tutorial leads from a fresh board to the cause of a crash', async (board) => {
  expect(TUTORIAL_INSTALL, 'what has made this board').toEqual([PACK, INSTALL]);
  await followTutorial(board);
  expect(await board.pilot('cat report.html')).toContain('descending into dust');
});

boardTest('the config is the one place for settings, and the commands find them', async (board) => {
  await setUp(board, '[fdr]\nflights_dir = "/var/lib/companion/survey"');
  await board.pilot('umask 077; companion flights keep 1');
  await board.root('runuser -u companion -- touch /var/lib/companion/survey/.kept/mark');
  expect((await board.sealed(await board.root('systemctl restart companion; echo 1'))).path).toBe(
    '/var/lib/companion/survey/flight-000001',
  );

  await board.write(
    '/etc/fstab',
    '/var/ssd /mnt/ssd none bind,nofail,x-systemd.requires=slow-disk.service 0 0\n',
  );
  await board.write(
    '/etc/systemd/system/slow-disk.service',
    '[Unit]\nDefaultDependencies=no\n[Service]\nType=oneshot\nExecStart=/bin/sleep 3\n',
  );
  const [toml] = blocksOf(PAGE, 'Recording onto another disk', 'toml');
  await board.write(CONFIG, toml);
  expect(await board.try('pilot', SETUP)).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('sudo mount /mnt/ssd'),
  });
  await board.root('mkdir /var/ssd /mnt/ssd; mount /mnt/ssd; ! systemctl restart companion');
  await logged(board, '"sudo companion setup" makes the folder');
  await board.pilot(blocksOf(PAGE, 'Recording onto another disk')[0]);
  expect(await board.pilot('companion flights report --out r.html; companion flights list --json')).toMatch(
    '/mnt/ssd/flights/flight-000001',
  );
  // systemd goes on retrying the failed start, and may begin a flight just before setup restarts the service.
  const { flight_number } = await board.recording();
  await board.powerOff();
  await board.boot();
  expect((await board.recording()).flight_dir).toBe(`/mnt/ssd/flights/flight-00000${flight_number + 1}`);
  expect(await journal(board, '--boot')).not.toMatch('Cannot start a flight');

  await board.pilot('companion run --simulate --duration 0.1 --http off --runtime-dir /dev/shm/mine');
  expect(await board.try('pilot', 'companion flights list')).toMatchObject({
    stdout: expect.stringContaining('simulated'),
    stderr: expect.stringContaining('--flights-dir /mnt/ssd/flights'),
  });

  await board.write(OVERRIDE, '[Service]\nEnvironment="COMPANION_FLIGHTS_DIR=/srv/50%% of it"');
  expect(await board.pilot(SETUP)).toMatch(
    /COMPANION_FLIGHTS_DIR overrides flights_dir[^]*recording into \/srv\/50% of it\//,
  );
  expect(await journal(board, '-p warning')).toMatch('COMPANION_FLIGHTS_DIR overrides flights_dir');

  await board.write(CONFIG, '[fdr]\nruntime_dir = "/run/my rings"');
  expect(await board.pilot(SETUP)).toMatch(/COMPANION_RUNTIME_DIR=\/run\/my rings[^]*flight-000002/);
  await board.pilot('companion status');

  await board.write(CONFIG, 'not toml');
  expect(await board.try('pilot', SETUP)).toMatchObject({ code: 2, stdout: '' });
  expect(await board.try('pilot', 'companion config')).toMatchObject({ code: 2 });
  expect(await board.try('pilot', 'cd /; companion flights list --json')).toMatchObject({
    stdout: expect.stringContaining('/srv/50% of it/flight-000001'),
    stderr: expect.stringContaining(`${CONFIG}, line 1`),
  });
  await board.root('! systemctl restart companion');
  expect(await board.property('ActiveState')).toBe('failed');
  expect(await journal(board, '-p err')).toMatch(`companion: ${CONFIG}, line 1`);
});

const ADMIN_UNIT = '/etc/systemd/system/companion.service';
const KEPT = {
  [CONFIG]: '# mine\n[saturation]\ndeadline_s = 30\n',
  '/etc/companion/environment': 'COMPANION_LOG_LEVEL=DEBUG\n',
  [OVERRIDE]: '[Service]\nEnvironment=COMPANION_FLIGHTS_DIR=/srv/flights\n',
};

boardTest('an upgrade keeps what its user made, and what was published meanwhile', async (board) => {
  await board.pilot(SETUP);
  await board.pilot(`${PUBLISH} old 100`);
  await waitFor(async () => (await board.payloads(1, 'old')).length === 100);
  for (const [path, text] of Object.entries(KEPT)) await board.write(path, text);
  await board.root(
    `cp /usr/local/lib/systemd/system/companion.service ${ADMIN_UNIT}; echo '[Service]\nNice=3' >> ${ADMIN_UNIT}`,
  );

  await board.bringTarballs(PACKAGES.map(packed.tarballOf), packed.registryPort);
  const [stop, install, setup] = blocksOf(PAGE, 'Upgrading')[0].trim().split('\n');
  await board.pilot(`${stop}; ${PUBLISH} between 100; ${install}`);
  expect(await board.pilot(setup)).toMatch(`${ADMIN_UNIT} is kept`);
  expect(await board.property('Nice')).toBe('3');

  await board.pilot(`sudo systemctl disable companion; sudo rm ${ADMIN_UNIT}`);
  expect(await board.pilot(setup)).toMatch('recording into /srv/flights/flight-000002');
  expect(await board.property('Nice')).toBe('0');
  for (const [path, text] of Object.entries(KEPT)) expect(await board.root(`cat ${path}`)).toBe(text.trim());
  expect(JSON.parse(await board.pilot('companion config'))).toMatchObject({
    fdr: { flights_dir: '/srv/flights' },
    log: { level: 'DEBUG' },
    saturation: { deadline_s: 30 },
  });
  expect(await board.payloads(1, 'between')).toEqual(counted(100));
  const first = '/var/lib/companion/flights/flight-000001';
  expect(await board.payloads(first, 'old')).toEqual(counted(100));
  await board.pilot(`companion flights verify ${first}`);
  expect(
    await board.root(
      'systemctl is-enabled companion; realpath /etc/systemd/system/*.wants/companion.service',
    ),
  ).toBe('enabled\n/usr/local/lib/systemd/system/companion.service');
});

const PROBE = `#!/usr/bin/python3
import errno, json, os, socket
def tried(call):
    try:
        call()
        return "yes"
    except OSError as error:
        return errno.errorcode[error.errno]
print(json.dumps({"type": "record", "kind": "probe", "payload": {
    "serial": tried(lambda: open("/dev/ttyTHS1", "w")),
    "home": tried(lambda: open("/home/pilot/ws/log", "w")),
    "camera": tried(lambda: socket.socket(socket.AF_UNIX).connect("/tmp/argus_socket")),
    "packet": tried(lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW)),
    "sdk": tried(lambda: open("/usr/local/sdk/model", "w")),
    "etc": tried(lambda: open("/etc/sdk/model", "w")),
    "notify": "NOTIFY_SOCKET" in os.environ,
    "is_filtered": "Seccomp_filters:\\t" + os.environ["FILTERS"] + "\\n" not in open("/proc/self/status").read(),
}}))`;

boardTest("workers reach a robot's things, unless the strict drop-in is installed", async (board) => {
  await board.root(`
    mknod -m 660 /dev/ttyTHS1 c 1 3; chgrp dialout /dev/ttyTHS1
    mkdir -m 777 /usr/local/sdk /etc/sdk /home/pilot/ws; mkdir -m 750 /home/guest/ws; chmod 750 /home/guest
    systemd-run --unit=camera --socket-property=ListenStream=/tmp/argus_socket sleep 100`);
  for (const path of ['/opt/probe', '/home/pilot/ws/navigate']) await board.write(path, PROBE);
  await board.root('chmod 755 /opt/probe /home/pilot/ws/navigate');
  const env = `env = { FILTERS = "${await board.root("awk '/Seccomp_filters/ { print $2 }' /proc/1/status")}" }`;
  const workers = [
    worker('probe', ['/opt/probe'], env),
    worker('at-home', ['/home/pilot/ws/navigate'], env),
    worker('closed', ['/home/guest/ws/navigate']),
  ];
  await setUp(
    board,
    `[fdr]\nflights_dir = "/srv/my flights"\n${workers.join('')}`,
    'AmbientCapabilities=CAP_NET_RAW',
  );
  const probed = (flight, count) =>
    waitFor(
      async () => (await board.payloads(flight, 'probe')).length === count && board.payloads(flight, 'probe'),
    );
  const free = {
    serial: 'yes',
    home: 'yes',
    camera: 'yes',
    packet: 'yes',
    sdk: 'yes',
    etc: 'EROFS',
    notify: false,
    is_filtered: false,
  };
  expect(await probed(1, 2)).toMatchObject([free, free]);
  await logged(board, 'The user companion may not enter /home/guest (mode 750, guest:guest). Run chmod o+x');
  // A container may not have these limits to give, so only the request is checked.
  expect(await board.property('LimitRTPRIO')).toBe('99');

  await board.root(`rm ${OVERRIDE}`);
  await board.pilot(blocksOf('docs/service.md', 'What workers may do')[0]);
  const confined = {
    ...free,
    home: 'EACCES',
    camera: 'ENOENT',
    packet: 'EAFNOSUPPORT',
    sdk: 'EROFS',
    is_filtered: true,
  };
  expect(await probed(2, 1)).toMatchObject([confined]);
  await logged(board, 'systemd hides /home from this service');
  await board.root('systemd-analyze security --threshold=30 companion.service');

  const warnings = await journal(board, '-p warning -t companion');
  expect(warnings).toMatch('out of reach');
  expect(warnings).not.toMatch('companion.ready');
  const ready = (await journal(board, '-p info..info -t companion'))
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(ready.find(({ kind }) => kind === 'companion.ready').msg).not.toMatch('Ctrl-C');

  // The sandbox had mounted the flights' folder onto itself, which must not pass for a disk that has gone.
  await board.root('rm /etc/systemd/system/companion.service.d/strict.conf');
  expect(await board.pilot(SETUP)).toMatch('recording into /srv/my flights/flight-000003');
  expect(await journal(board)).not.toMatch('not mounted');
});

boardTest(
  "the service reads the kernel's log, the rails and pstore, and its workers get no capability",
  async (board) => {
    const chip = '/srv/my sys/bus/i2c/drivers/ina3221/1-0040/hwmon/hwmon3';
    await board.root(`
      rm -f /dev/kmsg; mknod -m 644 /dev/kmsg c 1 11
      mkdir -p '${chip}' '/srv/my sys/class/hwmon' /var/lib/systemd/pstore; mkdir -p -m 750 '/srv/my sys/fs/pstore'
      ln -s '${chip}' '/srv/my sys/class/hwmon'; cd '${chip}'; echo ina3221 > name
      umask 277; echo VDD_IN > in1_label; echo 5000 > in1_input; echo 2000 > curr1_input
      echo 'Kernel panic - not syncing: x' > /var/lib/systemd/pstore/dmesg-ramoops-0`);
    const look =
      '(grep -E "^Cap(Inh|Prm|Eff|Amb)" /proc/self/status; ls -l /proc/self/fd) > /var/lib/companion/held';
    await setUp(board, `[inference]\nsysfs_root = "/srv/my sys"\n${worker('look', ['sh', '-c', look])}`);
    for (const flight of [1, 2]) {
      const boot = await waitFor(async () => (await board.payloads(flight, 'system.boot'))[0]);
      expect(boot).toMatchObject({
        has_kernel_log: true,
        is_pstore_complete: true,
        pstore: [{ is_panic: true }],
      });
      await waitFor(async () => (await board.payloads(flight, 'system.vitals')).at(-1).input_power_w === 10);
      const held = await board.until(
        'grep -q " 2 -> " /var/lib/companion/held && cat /var/lib/companion/held',
      );
      expect(held.match(/^Cap\w+:\t0+$/gm).length).toBe(4);
      expect(held.includes('kmsg')).toBe(false);
      if (flight === 2) break;
      expect((await board.try('pilot', 'companion doctor')).stdout).toMatch(/Kernel log +can be read/);
      await board.root('rm /var/lib/companion/held');
      await board.pilot(blocksOf('docs/service.md', 'What workers may do')[0]);
    }
  },
  ['--capability=CAP_SYSLOG'],
);

/** It ignores SIGTERM, leaves a daemon that has shed the worker's marks, and notes if a predecessor still runs. */
const STUBBORN = `trap '' TERM; exec 9>> /tmp/only-one; flock -n 9 || touch /tmp/ran-twice
  (env -i prlimit --locks=5 setsid sleep 1000 &); exec sleep 1001`;

boardTest('a killed or frozen companion leaves a sealed flight, and no worker runs twice', async (board) => {
  await setUp(board, worker('stubborn', ['sh', '-c', STUBBORN], 'stop_timeout_s = 0.2'));
  const signal = (name) => `kill -${name} $(systemctl show --value --property MainPID companion)`;
  const running = async (flight) => {
    const recorder = await board.recording(flight);
    await board.until('test $(pgrep -cf "^sleep 100[01]") = 2');
    return recorder;
  };
  const bySelf = { outcome: 'crashed', exit_reason: 'companion_lost', recovered: false, losses: [] };

  // This recorder takes longer to seal than anything else is given to end.
  const { pid } = await running(1);
  await board.root(`kill -STOP ${pid}`);
  await board.pilot(`${PUBLISH} late 500`);
  await board.root(`${signal('KILL')}; sleep 4; kill -CONT ${pid}`);
  expect(await board.sealed(1)).toMatchObject(bySelf);
  expect(await board.payloads(1, 'late')).toEqual(counted(500));

  await running(2);
  await board.until('grep worker-stubborn /proc/$(pgrep -f "^sleep 1001")/cgroup');
  await board.root('pkill -STOP -u companion -x node; pkill -KILL -u companion -x node');
  expect(await board.sealed(2)).toMatchObject({ exit_reason: 'recorder_lost', recovered: true, losses: [] });

  await running(3);
  await board.write(OVERRIDE, '[Service]\nWatchdogSec=6');
  await board.pilot(SETUP);
  await running(4);
  await board.root('sleep 8');
  expect(await board.property('StatusText')).toBe('Recording flight 4.');
  await board.root(signal('STOP'));
  expect(await board.sealed(4)).toMatchObject(bySelf);

  await running(5);
  await board.root('systemctl stop companion; test ! -e /tmp/ran-twice');
  expect(await board.try('root', 'pgrep -a -u companion')).toMatchObject({ stdout: '' });
  expect(await board.property('Result')).toBe('success');
});

const oneshot = (order, user, command) =>
  `[Unit]\n${order}\n[Service]\nType=oneshot\nUser=${user}\nExecStart=${command}\n[Install]\nWantedBy=multi-user.target\n`;

boardTest(
  'boot order does not matter, a shutdown waits for the workers, and a power cut is named',
  async (board) => {
    const landing = `trap 'sleep 7; echo "{\\"type\\":\\"record\\",\\"kind\\":\\"landed\\",\\"payload\\":{}}"; exit' TERM
    touch /tmp/flying; while sleep 0.1 & wait $!; do :; done`;
    await setUp(board, worker('landing', ['sh', '-c', landing], 'stop_timeout_s = 40'), 'TimeoutStopSec=4');
    const units = {
      before: oneshot('Before=companion.service', 'pilot', `${PUBLISH} before 300`),
      earliest: oneshot(
        'DefaultDependencies=no\nBefore=systemd-tmpfiles-setup.service',
        'root',
        `${PUBLISH} earliest 300`,
      ),
      after: oneshot('After=companion.service', 'pilot', '/usr/local/bin/companion status'),
    };
    for (const [name, text] of Object.entries(units))
      await board.write(`/etc/systemd/system/${name}.service`, text);
    await board.root('systemctl enable before earliest after');
    await board.until('test -e /tmp/flying');
    await board.powerOff();

    await board.boot();
    expect(await board.root('systemctl show --value --property Result before earliest after')).toBe(
      'success\n\nsuccess\n\nsuccess',
    );
    expect(await board.sealed(1)).toMatchObject({ outcome: 'completed', exit_reason: 'SIGTERM' });
    expect(await board.payloads(1, 'landed')).toEqual([{}]);
    for (const name of ['before', 'earliest']) {
      await waitFor(async () => (await board.payloads(2, name)).length >= 300);
      expect(await board.payloads(2, name)).toEqual(counted(300));
    }
    await board.cutPower();

    await board.boot();
    expect(await board.sealed(2)).toMatchObject({ outcome: 'crashed', exit_reason: 'power_cut_or_reset' });
    expect(await board.pilot('companion flights report 2')).toMatch(
      /^Power was lost, or the board was reset, at/,
    );
    expect(await board.pilot('companion flights list')).toMatch(/^2 .*power cut or reset/m);
  },
);

boardTest(
  'setup takes over a folder of flights but no other, and bears a script as ExecStart',
  async (board) => {
    await board.root(`mkdir /srv/mine /srv/old; touch /srv/mine/notes
    companion run --simulate --duration 0.1 --http off --flights-dir /srv/old
    ln -s /srv/mine/notes /srv/old/runs.sqlite`);
    await board.write(CONFIG, '[fdr]\nflights_dir = "/srv/mine"');
    expect(await board.try('pilot', SETUP)).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('/srv/mine keeps its owner, because it also holds notes'),
      stderr: expect.stringMatching(/The journal ends with:[^]*companion may not write \/srv\/mine/),
    });
    // It would keep retrying, and could begin a flight of its own in the middle of the next setup.
    await board.root('systemctl stop companion');
    expect(await setUp(board, '[fdr]\nflights_dir = "/srv/old"')).toMatch(
      'recording into /srv/old/flight-000002',
    );
    await board.pilot('companion flights verify 1');
    expect(await board.root('stat -c %U /srv/mine /srv/mine/notes')).toBe('root\nroot');

    await board.write('/opt/wrapper', `companion run --config ${CONFIG}; echo over`);
    await board.write(OVERRIDE, '[Service]\nExecStart=\nExecStart=/bin/sh /opt/wrapper');
    expect(await board.pilot(SETUP)).toMatch('recording into /srv/old/flight-000003');
  },
);
