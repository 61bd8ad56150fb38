// Calls NVML for the poll thread, and answers each line on standard input with one line of JSON.
// It is a process because a call into a hung driver never returns, and would keep its host from exiting.
import { readSync, writeFileSync } from 'node:fs';
import { libcFunction } from '@flight-companion/runtime/libc';
import koffi from 'koffi';

/** A value, or the status that NVML returned in its place. */
export type Outcome = { value: number } | { status: number };

export type Greeting =
  | { name: string; supportedReasons: Outcome }
  | { failed: 'load'; detail: string }
  | { failed: 'init' | 'count' | 'handle'; status: number }
  | { failed: 'index'; count: number };

export interface Answer {
  readonly temperature: Outcome;
  readonly clock: Outcome;
  readonly reasons: Outcome;
}

const FUNCTION_NOT_FOUND = 13;
/** The function is missing, wants another version of its struct, or is deprecated: its other name may work. */
const TRY_THE_OTHER = [FUNCTION_NOT_FOUND, 25, 26];
const TEMPERATURE_V1 = 0x0100000c;
const PR_SET_PDEATHSIG = 1;
const SIGKILL = 9;

type Call = (...args: unknown[]) => number;

const say = (message: Greeting | Answer) => writeFileSync(1, `${JSON.stringify(message)}\n`);

function serve(library: ReturnType<typeof koffi.load>, index: number): void {
  const bind = (name: string, parameters: string): Call => {
    try {
      return library.func(`int ${name}(${parameters})`) as Call;
    } catch {
      return () => FUNCTION_NOT_FOUND;
    }
  };
  const newThenOld = (newName: string, oldName: string, parameters: string): Call => {
    const preferred = bind(newName, parameters);
    const older = bind(oldName, parameters);
    return (...args) => {
      const status = preferred(...args);
      const second = TRY_THE_OTHER.includes(status) ? older(...args) : status;
      return second === FUNCTION_NOT_FOUND ? status : second;
    };
  };
  const out = Buffer.alloc(96);
  // Every value that is read fits in the low 32 bits, the clock reasons included.
  const outcome = (status: number, at = 0): Outcome =>
    status === 0 ? { value: out.readInt32LE(at) } : { status };

  let status = newThenOld('nvmlInit_v2', 'nvmlInit', '')();
  if (status !== 0) return say({ failed: 'init', status });
  status = newThenOld('nvmlDeviceGetCount_v2', 'nvmlDeviceGetCount', 'void *')(out);
  if (status !== 0 && status !== FUNCTION_NOT_FOUND) return say({ failed: 'count', status });
  if (status === 0 && index >= out.readUInt32LE()) return say({ failed: 'index', count: out.readUInt32LE() });
  status = newThenOld(
    'nvmlDeviceGetHandleByIndex_v2',
    'nvmlDeviceGetHandleByIndex',
    'unsigned int, void *',
  )(index, out);
  if (status !== 0) return say({ failed: 'handle', status });
  const device = out.readBigUInt64LE();

  const hasName =
    bind('nvmlDeviceGetName', 'uint64_t, void *, unsigned int')(device, out.fill(0), out.length) === 0;
  const name = (hasName ? out.toString('latin1').split('\0')[0] : undefined) ?? 'GPU';
  const reasonsCall = (which: string) =>
    newThenOld(
      `nvmlDeviceGet${which}ClocksEventReasons`,
      `nvmlDeviceGet${which}ClocksThrottleReasons`,
      'uint64_t, void *',
    );
  say({ name, supportedReasons: outcome(reasonsCall('Supported')(device, out)) });

  const temperatureV = bind('nvmlDeviceGetTemperatureV', 'uint64_t, void *');
  const temperatureOld = bind('nvmlDeviceGetTemperature', 'uint64_t, int, void *');
  const clock = bind('nvmlDeviceGetClockInfo', 'uint64_t, int, void *');
  const reasons = reasonsCall('Current');
  const temperature = (): Outcome => {
    out.fill(0).writeUInt32LE(TEMPERATURE_V1);
    const result = temperatureV(device, out);
    return TRY_THE_OTHER.includes(result) ? outcome(temperatureOld(device, 0, out)) : outcome(result, 8);
  };
  while (readSync(0, Buffer.alloc(64)) > 0) {
    say({
      temperature: temperature(),
      clock: outcome(clock(device, 0, out)),
      reasons: outcome(reasons(device, out)),
    });
  }
  bind('nvmlShutdown', '')();
}

// Inside a hung call this process would never see its input close.
libcFunction('int prctl(int, unsigned long)')(PR_SET_PDEATHSIG, SIGKILL);
const [, , path = '', index = '0'] = process.argv;
let library: ReturnType<typeof koffi.load> | undefined;
try {
  library = koffi.load(path);
} catch (error) {
  say({ failed: 'load', detail: error instanceof Error ? error.message : String(error) });
}
if (library) serve(library, Number(index));
