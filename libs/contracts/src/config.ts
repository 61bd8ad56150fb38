import { Type, type Static, type TObject } from '@sinclair/typebox';
import { LogLevel } from './log-record.js';
import { Exact, Name } from './schema-parts.js';
import { compileValidator, type Validator } from './validator.js';

const KIB = 1024;
const MIB = 1024 * KIB;
const GIB = 1024 * MIB;

/** `is_path` marks the values that are resolved against the config file's folder. */
const Path = (description: string, fallback?: string) =>
  Type.String({
    minLength: 1,
    description,
    is_path: true,
    ...(fallback === undefined ? {} : { default: fallback }),
  });

/** A bare name is looked for by the system. With a slash in it, it is a path. */
const Program = (description: string, fallback: string) =>
  Type.String({ minLength: 1, description, is_path: 'with_slash', default: fallback });

const Options = (description: string) => Type.Record(Type.String(), Type.Unknown(), { description });

const Seconds = (description: string, maximum: number, fallback?: number) =>
  Type.Number({
    exclusiveMinimum: 0,
    maximum,
    description,
    ...(fallback === undefined ? {} : { default: fallback }),
  });

export const ThermalConfig = Exact({
  thermal_poll_hz: Type.Number({
    minimum: 0.01,
    maximum: 100,
    default: 1,
    description: 'Full samples a second',
  }),
  thermal_source: Type.Union(
    [
      Type.Literal('auto'),
      Type.Literal('jtop'),
      Type.Literal('nvml'),
      Type.Literal('sysfs'),
      Type.Literal('replay'),
      Type.Literal('custom'),
    ],
    {
      default: 'auto',
      description: 'Where readings come from. `auto` tries jtop, then NVML, then sysfs',
    },
  ),
  on_telemetry_unavailable: Type.Union([Type.Literal('continue'), Type.Literal('abort')], {
    default: 'continue',
    description: 'What the companion does when no source works at start',
  }),
  thermal_stale_after_s: Type.Number({
    minimum: 0.2,
    maximum: 600,
    default: 1.5,
    description: 'How long a reading may be overdue before telemetry counts as unavailable',
  }),
  sysfs_root: Path('Where sysfs is mounted', '/sys'),
  replay_file: Type.Optional(Path('A tegrastats log, or JSON lines of ThermalState')),
  jtop_python: Program('The Python that has jetson-stats, or `off`', 'python3'),
  nvml_library: Program("NVIDIA's management library, or `off`", 'libnvidia-ml.so.1'),
  nvml_device_index: Type.Integer({
    minimum: 0,
    maximum: 255,
    default: 0,
    description: 'Which GPU NVML reads',
  }),
  thermal_source_module: Type.Optional(Path('An ES module that exports `openThermalSource(options)`')),
  thermal_source_options: Type.Optional(Options('Passed to `openThermalSource`')),
});
export type ThermalConfig = Static<typeof ThermalConfig>;

export const FdrConfig = Exact({
  flights_dir: Path('Where flights are kept', 'flights'),
  runtime_dir: Type.Optional(
    Path('Where the rings live; a tmpfs. Default: /run/companion if it exists, else in /dev/shm'),
  ),
  segment_max_bytes: Type.Integer({
    minimum: 4 * KIB,
    maximum: GIB,
    default: 64 * MIB,
    description:
      'A new segment starts at this size, or at an eighth of the cap or of the disk if that is less',
  }),
  segment_max_age_s: Seconds('A new segment starts at this age', 21_600, 300),
  max_total_bytes: Type.Integer({
    minimum: 64 * KIB,
    default: 64 * GIB,
    description: 'The cap on all flights',
  }),
  min_free_bytes: Type.Optional(
    Type.Integer({ minimum: 0, description: 'The free-space floor. Default: 5% of the disk, at most 1 GiB' }),
  ),
});
export type FdrConfig = Static<typeof FdrConfig>;

export const SaturationConfig = Exact({
  deadline_s: Seconds('How long recording may stall', 3600, 10),
  poll_period_s: Type.Optional(Seconds('Default: a tenth of the deadline, kept within 1 to 5 s', 3600)),
  on_trip: Type.Union([Type.Literal('shutdown'), Type.Literal('continue')], {
    default: 'shutdown',
    description: 'Whether a trip ends the run',
  }),
});
export type SaturationConfig = Static<typeof SaturationConfig>;

const Whole = (description: string, minimum: number, maximum: number, fallback?: number) =>
  Type.Integer({ minimum, maximum, description, ...(fallback === undefined ? {} : { default: fallback }) });

const HOUR_MS = 3_600_000;

export const BatchConfig = Exact({
  max_batch_size: Whole('The most items in a batch', 1, 4096, 4),
  max_latency_ms: Type.Number({
    exclusiveMinimum: 0,
    maximum: HOUR_MS,
    default: 50,
    description: 'The longest that an item waits for others, from its submission',
  }),
  queue_capacity: Type.Optional(
    Whole('The most items that may wait; at least a batch. Default: four batches', 1, 65_536),
  ),
  response_timeout_ms: Whole('How long a caller waits, on top of max_latency_ms', 1, HOUR_MS, 5000),
  max_in_flight_per_feed: Whole('The most unanswered items of one feed', 1, 4096, 1),
  startup_timeout_ms: Whole('How long loading and onStart may take', 1, HOUR_MS, 30_000),
  hang_timeout_ms: Type.Optional(
    Whole('A batch that takes longer counts as hung. Default: twice response_timeout_ms', 100, 2 * HOUR_MS),
  ),
  max_restarts: Whole('How often a hung or dead processor is restarted', 0, 1000, 3),
});
export type BatchConfig = Static<typeof BatchConfig>;

export const ProcessorConfig = Exact({
  name: Name('What modules call it'),
  path: Path('An ES module that exports `id`, `capabilities` and `process`'),
  options: Type.Optional(Options('Passed to `onStart`')),
  ...BatchConfig.properties,
});

export const ModuleConfig = Exact({
  name: Name('Also its producer id'),
  path: Path('An ES module that exports `start`, and may export `stop`'),
  options: Type.Optional(Options('Passed in its context')),
  feeds: Type.Array(Name(), {
    minItems: 1,
    maxItems: 64,
    uniqueItems: true,
    default: ['main'],
    description: 'Its feeds into each processor; the first is the default',
  }),
});

export const WorkerConfig = Exact({
  name: Name('Also its producer id'),
  command: Type.Array(Type.String({ pattern: '^[^\\u0000]*$', expected: 'text' }), {
    minItems: 1,
    expected: 'an array of the program and its arguments',
    description: 'The program and its arguments. No shell is involved',
  }),
  cwd: Path('Its working directory. Default: the folder of the config file', '.'),
  env: Type.Record(Type.String(), Type.String(), {
    default: {},
    description: "Added to the companion's environment",
  }),
  handshake: Type.Boolean({
    default: true,
    description: 'False runs any plain program, which is alive while its process is',
  }),
  autostart: Type.Boolean({ default: true, description: 'Whether a run starts with the flight' }),
  optional: Type.Boolean({
    default: false,
    description: 'Skip the autostart where its program is not installed',
  }),
  restart: Type.Union([Type.Literal('never'), Type.Literal('on_failure'), Type.Literal('always')], {
    default: 'on_failure',
    description: '`always` also counts a clean exit as a fault',
  }),
  max_resets: Whole('How often one run is reset after faults', 0, 1_000_000, 3),
  reset_backoff_s: Seconds('The wait before the first reset. It doubles, up to 30 s', 30, 0.5),
  gpus: Whole('How many GPU slots it needs', 0, 64, 0),
  requires: Type.Array(Name(), {
    default: [],
    description: 'Capabilities: `pause` and `checkpoint` of the worker, or any of the host',
  }),
  seed: Type.Optional(Whole('Default: random for each run, and the same through its resets', 0, 2 ** 32 - 1)),
  handshake_timeout_s: Seconds('How long it may take to say hello', 3600, 10),
  heartbeat_timeout_s: Seconds('How long it may be silent', 3600, 5),
  stop_timeout_s: Seconds('From SIGTERM to SIGKILL; at most 4 s at a shutdown', 3600, 3),
  starvation_pause_s: Seconds('How long it may be out of credit before it is paused', 3600, 5),
});
export type WorkerConfig = Static<typeof WorkerConfig>;

export const SupervisorConfig = Exact({
  database: Type.Optional(Path('The run database. Default: runs.sqlite in the flights folder')),
  max_database_bytes: Type.Integer({
    minimum: MIB,
    default: 256 * MIB,
    description: 'Beyond this, the oldest steps and episodes are deleted',
  }),
  gpu_slots: Type.Array(Type.String({ minLength: 1 }), {
    default: ['0'],
    description: 'What goes out in CUDA_VISIBLE_DEVICES. Repeat an id to share that GPU',
  }),
  capabilities: Type.Array(Name(), {
    default: [],
    description: "What this host offers to a worker's `requires`",
  }),
  credits: Whole('How many steps and episodes of one run may be unstored', 1, 1_000_000, 8192),
});
export type SupervisorConfig = Static<typeof SupervisorConfig>;

export const LinkConfig = Exact({
  targets: Type.Array(
    Type.Union(
      [
        Type.String({ minLength: 1 }),
        Exact({ url: Type.String({ minLength: 1 }), expect_body: Type.String({ minLength: 1 }) }),
      ],
      {
        expected: 'an address, a host name, a URL, or { url, expect_body }',
      },
    ),
    {
      maxItems: 32,
      default: ['1.1.1.1', '8.8.8.8', 'cloudflare.com', 'quad9.net'],
      description:
        'An IP address gets a DNS query, and a host name or URL a HEAD. The defaults are public servers',
    },
  ),
  probe_modules: Type.Array(Path('An ES module that exports `probe(signal)`'), {
    maxItems: 32,
    default: [],
    description: 'ES modules that export `probe(signal)`',
  }),
  dns_query_name: Type.String({
    pattern: '^[A-Za-z0-9.-]{1,253}$',
    expected: 'a host name',
    default: 'example.com',
    description: 'What the DNS probes ask for',
  }),
  online_interval_s: Seconds('Between rounds while online', 3600, 10),
  offline_interval_s: Seconds('Between rounds otherwise', 3600, 2),
  probe_timeout_s: Seconds('How long a probe may take', 600, 2),
  offline_after_s: Seconds('How long two targets, or the only one, must fail', 3600, 30),
  online_after_s: Seconds('How long all must pass', 3600, 10),
  flap_window_s: Seconds('More than three transitions in this time hold the worse mode', 3600, 60),
  clock_check_after_s: Seconds('How long online before the clock is compared', 3600, 30),
});
export type LinkConfig = Static<typeof LinkConfig>;

/** `is_secret` marks the values that are never printed, logged or recorded. */
const Secret = (description: string) =>
  Type.Optional(Type.String({ minLength: 1, description, is_secret: true }));

export const FleetConfig = Exact({
  urls: Type.Array(Type.String({ minLength: 1, is_secret: true }), {
    minItems: 1,
    maxItems: 16,
    is_secret: true,
    description: 'NATS servers, such as `nats://host:4222` or `tls://host:4222`',
  }),
  vehicle_id: Type.Optional(
    Type.String({
      pattern: '^[A-Za-z0-9_-]{1,64}$',
      expected: '1 to 64 letters, digits, "_" or "-"',
      description: 'Needed on the vehicle',
    }),
  ),
  user: Type.Optional(Type.String({ minLength: 1, description: 'With `password`' })),
  password: Secret('Better given as COMPANION_FLEET_PASSWORD'),
  token: Secret('In place of a user'),
  creds_file: Type.Optional(Path('A NATS credentials file')),
  tls_ca_file: Type.Optional(Path("The server's certificate authority. Any `tls_` setting requires TLS")),
  tls_cert_file: Type.Optional(Path('A client certificate')),
  tls_key_file: Type.Optional(Path('Its key')),
  replicas: Whole('Copies that a cluster keeps of a new bucket', 1, 5, 1),
  max_bytes_per_s: Type.Optional(Whole('Limits the upload', 1024, 2 ** 40)),
  status_period_s: Seconds('How often the status is sent', 60, 5),
  requires_internet: Type.Boolean({
    default: true,
    description: 'Rest while the link is offline. False for a server on the local network',
  }),
});
export type FleetConfig = Static<typeof FleetConfig>;

export const LogConfig = Exact({
  level: Type.Union(LogLevel.anyOf, { default: 'INFO', description: 'The lowest level that is printed' }),
});

export const HttpConfig = Exact({
  listen: Type.String({
    pattern: '^(off|(\\[[0-9A-Fa-f:.]+\\]|[A-Za-z0-9.-]+):\\d{1,5})$',
    expected: '"HOST:PORT" or "off"',
    default: '127.0.0.1:8790',
    description: 'Where the status page listens, or `off`. Port 0 takes any free port',
  }),
  token: Type.Optional(
    Type.String({
      pattern: '^[A-Za-z0-9._~-]{16,256}$',
      expected: '16 to 256 letters, digits, ".", "_", "~" or "-"',
      is_secret: true,
      description: 'Needed to listen beyond loopback. Better given as COMPANION_HTTP_TOKEN',
    }),
  ),
  allowed_hosts: Type.Array(Type.String({ minLength: 1 }), {
    maxItems: 32,
    default: [],
    description:
      "Names that browsers may use for this board, beside `localhost`, the board's host name and the address that they reach",
  }),
});

export const CompanionConfig = Exact({
  inference: ThermalConfig,
  fdr: FdrConfig,
  saturation: SaturationConfig,
  log: LogConfig,
  http: HttpConfig,
  link: Type.Optional(LinkConfig),
  fleet: Type.Optional(FleetConfig),
  supervisor: SupervisorConfig,
  workers: Type.Array(WorkerConfig, { maxItems: 64, default: [] }),
  processors: Type.Array(ProcessorConfig, { maxItems: 16, default: [] }),
  modules: Type.Array(ModuleConfig, { maxItems: 64, default: [] }),
});
export type CompanionConfig = Static<typeof CompanionConfig>;

const validators = new WeakMap<TObject, Validator<unknown>>();

/** Fills in the schema's defaults and checks the result. Throws a `ValidationError` that begins with `subject`. */
export function resolveConfig<S extends TObject>(schema: S, given: unknown, subject: string): Static<S> {
  const validator = validators.get(schema) ?? compileValidator(schema);
  validators.set(schema, validator);
  // The validator was compiled from this very schema.
  return validator.parse(withDefaults(schema, given ?? {}), subject, 'invalid_config') as Static<S>;
}

interface Shape {
  readonly default?: unknown;
  readonly properties?: Record<string, Shape>;
  readonly required?: readonly string[];
  readonly items?: Shape;
}

function withDefaults(shape: Shape, given: unknown): unknown {
  const { items, properties, required } = shape;
  if (Array.isArray(given)) return items ? given.map((item) => withDefaults(items, item)) : given;
  if (!properties || typeof given !== 'object' || given === null || given instanceof Date) return given;
  const filled = new Map<string, unknown>();
  const supplied = new Map(Object.entries(given).filter(([, value]) => value !== undefined));
  for (const [key, property] of Object.entries(properties)) {
    const fallback = property.properties && required?.includes(key) ? {} : structuredClone(property.default);
    const value: unknown = supplied.has(key) ? supplied.get(key) : fallback;
    if (value !== undefined) filled.set(key, withDefaults(property, value));
  }
  return Object.fromEntries([...supplied, ...filled]);
}
