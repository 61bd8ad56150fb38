import fs from 'node:fs';
import { BoardMeter } from '../board/board-meter.js';
import { readPowerMode } from '../board/power-mode.js';
import { readPstore, type Pstore } from '../board/pstore.js';
import { readResetReason } from '../board/reset-reason.js';
import { FileTree } from '../files/file-tree.js';
import { called, errorOf, nowMs, textOf, waitAtMost } from '../files/files.js';
import { LogReader } from '../kernel-log/log-reader.js';
import type { LogRecord } from '../kernel-log/record.js';
import { ProcessGroups } from '../proc/groups.js';
import { LOAD_FILES, LoadMeter } from '../proc/load.js';
import { EventFilter } from './events.js';
import { OomKills, wasKilled } from './oom-kills.js';
import type { HelperSettings, Order, ProcessEnd, Report, SentReport } from './protocol.js';

const PERIOD_MS = 1000;
const REDISCOVER_MS = 30_000;
const FIRST_LOOK_MS = 300;
const BOOT_WAIT_MS = 3000;
const EARLIER_MS = 60_000;
/** The kernel logs a kill just after its signal. */
const LOG_LAG_MS = 200;
const SHARED_FD = 3;
/** The kernel's log has the pids of this namespace. */
const FIRST_PID_NAMESPACE = 'pid:[4026531836]';

const sleep = (ms: number) => new Promise((done) => setTimeout(done, ms));

/** All that the helper process does. */
export class Sampler {
  readonly #settings: HelperSettings;
  readonly #report: (report: Report) => void;
  readonly #proc: FileTree;
  readonly #sysfs: FileTree;
  readonly #load = new LoadMeter();
  readonly #board: BoardMeter;
  readonly #groups: ProcessGroups;
  readonly #kills = new OomKills();
  readonly #events: EventFilter;
  readonly #log: LogReader;
  #booted: Promise<void> = Promise.resolve();
  #pstore: Pstore | undefined;
  #isLookingAtDisk = false;
  #lost = 0;
  #originMs: number | undefined;

  constructor(settings: HelperSettings, send: (report: SentReport) => void) {
    this.#settings = settings;
    const { sinceMs, afterSequence } = settings;
    this.#report = (report) => send({ ...report, atMs: nowMs(), sequence: this.#log.sequence });
    this.#proc = new FileTree(settings.procRoot);
    this.#sysfs = new FileTree(settings.sysfsRoot);
    if (settings.isCapturing) for (const tree of [this.#proc, this.#sysfs]) tree.seen = new Map();
    this.#board = new BoardMeter(this.#sysfs);
    // Node does not give the page size, and procfs has it as its block size.
    this.#groups = new ProcessGroups(this.#proc, {
      pid: process.ppid,
      pageBytes: fs.statfsSync('/proc').bsize,
    });
    this.#events = new EventFilter({
      report: this.#report,
      onOomKill: (pid, atMs) => this.#onOomKill(pid, atMs),
    });
    const isSince = ({ timeS }: LogRecord, fromMs: number) =>
      timeS * 1000 >= fromMs && timeS * 1000 <= nowMs() + 1000;
    this.#log = new LogReader({
      path: settings.kernelLog,
      fd: settings.hasLogFd ? SHARED_FD : undefined,
      afterSequence,
      isRecent: (record) => isSince(record, sinceMs),
      onOld: (record) => isSince(record, sinceMs - EARLIER_MS) && this.#events.onEarlier(record),
      onCaughtUp: () => this.#events.onCaughtUp(),
      onNew: (record) => this.#events.onRecord(record, nowMs()),
      onLost: (count) => {
        this.#lost += count;
      },
    });
  }

  /** Samples at absolute times. Times that have been missed are skipped. */
  async run(): Promise<never> {
    const opened = this.#log.open();
    this.#booted = this.#reportBoot(opened);
    await waitAtMost(FIRST_LOOK_MS, Promise.all([opened, this.#look()]));
    this.#originMs ??= nowMs();
    for (let lookedAtMs = nowMs(); ;) {
      const atMs = nowMs();
      await this.#sample(atMs);
      if (atMs - lookedAtMs >= REDISCOVER_MS) {
        lookedAtMs = atMs;
        void this.#look();
      }
      // Over a shorter time, the ticks of 10 ms would give a coarse load.
      const periods = Math.ceil((Math.max(nowMs(), atMs + PERIOD_MS / 2) - this.#originMs) / PERIOD_MS);
      await sleep(this.#originMs + periods * PERIOD_MS - nowMs());
    }
  }

  async obey(order: Order): Promise<void> {
    if (order.type === 'watch') return this.#groups.watch(order.processes);
    if (order.type === 'align') {
      this.#originMs = order.atMs;
      return;
    }
    if (order.type === 'ask_oom')
      return this.#report({ type: 'oom', id: order.id, answer: await this.#wasOomKilled(order.end) });
    this.#log.wake();
    await waitAtMost(LOG_LAG_MS, Promise.all([this.#booted, sleep(10)]));
    this.#events.release(nowMs(), { hasLog: this.#log.isOpen, isLast: true });
    const found = ({ seen = new Map<string, string>() }: FileTree) =>
      Object.fromEntries([...seen].filter(([, result]) => errorOf(result) !== 'ENOENT'));
    this.#report({
      type: 'stopped',
      lost: this.#lost,
      capture: { sysfs: found(this.#sysfs), proc: found(this.#proc) },
    });
  }

  /** A driver can load late, and a disk can be mounted late. */
  async #look(): Promise<void> {
    const { diskPath } = this.#settings;
    void this.#log.open();
    if (diskPath !== undefined && !this.#isLookingAtDisk) {
      this.#isLookingAtDisk = true;
      void called<fs.Stats>((back) => fs.stat(diskPath, back))
        // A disk that has failed is the one whose latency matters.
        .then(
          ({ dev }) => this.#load.watchDisk(dev),
          () => undefined,
        )
        .finally(() => {
          this.#isLookingAtDisk = false;
        });
    }
    await this.#board.discover();
  }

  async #sample(atMs: number): Promise<void> {
    this.#log.wake();
    const [board, [vmstat, ...texts], processes] = await Promise.all([
      this.#board.measure(),
      this.#proc.poll(['vmstat', ...LOAD_FILES]),
      this.#groups.measure(atMs),
    ]);
    const sample = { ...this.#load.measure(texts.map(textOf), atMs), ...board };
    const obstacles = {
      logError: this.#log.error,
      deniedRail: this.#board.denied,
      deniedPstore: this.#pstore?.denied,
      failedSensor: this.#board.failed,
    };
    this.#report({ type: 'sample', sample, processes, obstacles, lost: this.#lost });
    this.#lost = 0;
    this.#events.onSample(board, nowMs());
    this.#countKills(textOf(vmstat));
  }

  #countKills(vmstat: string): void {
    const total = /^oom_kill (\d+)/m.exec(vmstat)?.[1];
    this.#events.onOomCount(total === undefined ? undefined : Number(total), nowMs());
    this.#events.release(nowMs(), { hasLog: this.#log.isOpen });
  }

  #onOomKill(logged: number | null, atMs: number): string | undefined {
    const pid =
      this.#log.isDevice && fs.readlinkSync('/proc/self/ns/pid') !== FIRST_PID_NAMESPACE ? null : logged;
    const group = pid === null ? undefined : this.#groups.groupOf(pid);
    this.#kills.add({ atMs, pid, leader: group?.pid, isUnseen: pid !== null && !this.#groups.hasSeen(pid) });
    return group?.name;
  }

  /** The counter rises before the signal is sent, so the kernel's own log is waited for only after a kill. */
  async #wasOomKilled(end: ProcessEnd) {
    this.#countKills(textOf((await this.#proc.read(['vmstat']))[0]));
    if (this.#events.awaitsVictim || (wasKilled(end) && this.#log.isOpen && !this.#log.isDevice)) {
      this.#log.wake();
      await sleep(LOG_LAG_MS);
      this.#events.release(nowMs(), { hasLog: this.#log.isOpen });
    }
    return this.#kills.explain(end, nowMs());
  }

  async #reportBoot(opened: Promise<void>): Promise<void> {
    const { sysfsRoot, systemRoot } = this.#settings;
    // systemd moves the files out of the first folder, before any ordinary service starts.
    const folders = [`${sysfsRoot}/fs/pstore`, `${systemRoot}/var/lib/systemd/pstore`].map((dir) =>
      dir.replace('//', '/'),
    );
    const stored = readPstore(folders).then((pstore) => {
      this.#pstore = pstore;
    });
    const [reset, power_mode, [bootId]] = await Promise.all([
      readResetReason(this.#sysfs),
      readPowerMode(new FileTree(systemRoot)),
      this.#proc.read(['sys/kernel/random/boot_id']),
      waitAtMost(BOOT_WAIT_MS, Promise.all([stored, opened])),
    ]);
    const boot = {
      boot_id: textOf(bootId) || null,
      ...reset,
      power_mode,
      pstore: this.#pstore?.records ?? [],
      is_pstore_complete: this.#pstore !== undefined && this.#pstore.denied === undefined,
      has_kernel_log: this.#log.isOpen,
    };
    this.#report({ type: 'boot', boot });
  }
}
