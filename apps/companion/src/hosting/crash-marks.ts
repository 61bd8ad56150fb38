// Finds out whose thread has crashed the hosting process, so that the others are not blamed.
//
// The kernel delivers a fault's signal to the thread that caused it, and first writes a frame on that thread's signal
// stack. Each unit's signal stack is a slot in a file in memory that the companion holds open, so the frame is still
// there after the crash. The handler is libc's `raise`, so the process dies by the same signal, and runs no code of ours.
// A thread that an addon has started has no such stack, so a slot also says whether its unit has loaded an addon.
import { closeSync, ftruncateSync, readSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { ownThreadId } from '@flight-companion/runtime';
import { libcFunction } from '@flight-companion/runtime/libc';
import { createMemoryFile } from '@flight-companion/runtime/shm';
import { SHARED_FDS } from './protocol.js';

const FD = SHARED_FDS.crashMarks;
/** Whole pages on any board. Its stack grows down from its end. */
const SLOT_BYTES = 64 * 1024;
const THREAD_ID_AT = 0;
const HAS_ADDON_AT = 4;
const FRAME_BYTES = 16 * 1024;
const WIPE_PERIOD_MS = 1000;
const FAULT_SIGNALS = ['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGILL', 'SIGFPE', 'SIGTRAP'] as const;

const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;
const SA_ONSTACK = 0x0800_0000;
const SA_NODEFER_RESETHAND = 0xc000_0000;
/** `struct sigaction` on 64-bit Linux begins with the handler. */
const SIGACTION = { bytes: 152, flagsAt: 136 };

const mmap = libcFunction('int64_t mmap(void *, size_t, int, int, int, int64_t)');
const sigaction = libcFunction('int sigaction(int, void *, void *)');
const sigaltstack = libcFunction('int sigaltstack(void *, void *)');
const addressOf = libcFunction('uint64_t dlsym(void *, const char *)');

const frameAt = (index: number) => (index + 1) * SLOT_BYTES - FRAME_BYTES;

/** The companion's side, for one hosting process. */
export class CrashMarks {
  readonly fd = createMemoryFile('crash-marks');

  constructor(count: number) {
    ftruncateSync(this.fd, count * SLOT_BYTES);
  }

  /** Those of the units that may have ended the process. Only a kill can be the doing of one without an addon. */
  suspectsAmong(indexes: readonly number[], wasKilled: boolean): readonly number[] {
    const crashed = indexes.filter((index) => this.#isMarked(frameAt(index), FRAME_BYTES));
    if (crashed.length > 0) return crashed;
    const withAddons = indexes.filter((index) => this.#isMarked(index * SLOT_BYTES + HAS_ADDON_AT, 1));
    return withAddons.length > 0 && !wasKilled ? withAddons : indexes;
  }

  close(): void {
    closeSync(this.fd);
  }

  #isMarked(position: number, length: number): boolean {
    const bytes = Buffer.alloc(length);
    readSync(this.fd, bytes, 0, length, position);
    return bytes.some((byte) => byte !== 0);
  }
}

/** Once, in the hosting process. Node's own handler, which lets WebAssembly trap, stays. */
export function handleFaultsOnSignalStacks(): void {
  for (const name of FAULT_SIGNALS) {
    const action = Buffer.alloc(SIGACTION.bytes);
    sigaction(constants.signals[name], null, action);
    const hasHandler = action.readBigUInt64LE() !== 0n;
    const flags = hasHandler ? action.readUInt32LE(SIGACTION.flagsAt) : SA_NODEFER_RESETHAND;
    if (!hasHandler) action.writeBigUInt64LE(BigInt(addressOf(null, 'raise')));
    action.writeUInt32LE((flags | SA_ONSTACK) >>> 0, SIGACTION.flagsAt);
    sigaction(constants.signals[name], action, null);
  }
}

/** On a unit's thread, before any of its code runs. */
export function markCrashesAs(index: number): void {
  const address = mmap(null, SLOT_BYTES, PROT_READ_WRITE, MAP_SHARED, FD, index * SLOT_BYTES);
  if (address < 0) return;
  sigaltstack(BigUint64Array.of(BigInt(address), 0n, BigInt(SLOT_BYTES)), null);
  writeSync(FD, Uint32Array.of(ownThreadId()), 0, 4, index * SLOT_BYTES + THREAD_ID_AT);
  const dlopen = process.dlopen.bind(process);
  process.dlopen = (...args) => {
    writeSync(FD, Buffer.of(1), 0, 1, index * SLOT_BYTES + HAS_ADDON_AT);
    dlopen(...args);
  };
  // A signal that the thread survives, such as a trap of WebAssembly, leaves a frame too.
  const zeros = Buffer.alloc(FRAME_BYTES);
  const wipe = () => writeSync(FD, zeros, 0, FRAME_BYTES, frameAt(index));
  setInterval(wipe, WIPE_PERIOD_MS).unref();
  process.on('exit', wipe);
}

/** The kernel's id of the unit's latest thread, or 0. */
export function threadOf(index: number): number {
  const id = Buffer.alloc(4);
  readSync(FD, id, 0, id.length, index * SLOT_BYTES + THREAD_ID_AT);
  return id.readUInt32LE();
}

/** For a unit that is the reason why the hosting process ends itself. */
export function blame(index: number): void {
  writeSync(FD, Buffer.of(1), 0, 1, frameAt(index));
}
