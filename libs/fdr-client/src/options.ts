import { Type, CompanionError, compileValidator, isName } from '@flight-companion/contracts';
import { resolveProducerDir } from '@flight-companion/runtime/shm';
import {
  MAX_CAPACITY,
  MIN_CAPACITY,
  OVERFLOW_POLICIES,
  RECORDER_PRODUCER_ID,
  type OverflowPolicy,
} from './ring-format.js';

/** The name of a producer of records, and the place, size and overflow policy of its ring. */
export interface FdrClientOptions {
  /**
   * Names this producer in the flight: 1 to 100 letters, digits, `_`, `.` or `-`, not starting with `.` or
   * `-`. Only one live client may have it.
   */
  producerId: string;
  /** The folder in which the recorder looks for rings. {@link resolveRuntimeDir} explains the default. */
  runtimeDir?: string | undefined;
  /** The ring's size, from 1 KiB to 1 GiB, rounded up to a power of two. Default: 4 MiB. */
  capacityBytes?: number | undefined;
  /** What happens to a record when the ring is full. Default: `drop_oldest`. */
  overflow?: OverflowPolicy | undefined;
  /**
   * Publishes on the producer's behalf, through a second ring, so that the producer can still open a client
   * under its id. Each of the two numbers its own records. Default: false.
   */
  isProxy?: boolean | undefined;
}

export const DEFAULT_CAPACITY = 4 * 1024 * 1024;

const validator = compileValidator(
  Type.Object(
    {
      producerId: Type.String(),
      runtimeDir: Type.Optional(Type.String()),
      capacityBytes: Type.Optional(Type.Integer({ minimum: MIN_CAPACITY, maximum: MAX_CAPACITY })),
      overflow: Type.Optional(Type.Union(OVERFLOW_POLICIES.map((policy) => Type.Literal(policy)))),
      isProxy: Type.Optional(Type.Boolean()),
    },
    { additionalProperties: false },
  ),
);

export function resolveOptions(options: FdrClientOptions) {
  const { producerId, runtimeDir, capacityBytes, overflow, isProxy } = validator.parse(
    options,
    'FdrClient.open',
    'invalid_config',
  );
  const found = JSON.stringify(producerId);
  if (!isName(producerId) || producerId === RECORDER_PRODUCER_ID) {
    const rule = `1 to 100 letters, digits, "_", "." or "-", not starting with "." or "-", and not ${RECORDER_PRODUCER_ID}`;
    throw new CompanionError(
      'invalid_config',
      `FdrClient.open: producerId: expected ${rule}, found ${found}`,
    );
  }
  return {
    producerId,
    // No producer id has a `+`.
    ringName: isProxy ? `${producerId}+proxy` : producerId,
    runtimeDir: resolveProducerDir(runtimeDir),
    capacity: 2 ** Math.ceil(Math.log2(capacityBytes ?? DEFAULT_CAPACITY)),
    overflow: overflow ?? 'drop_oldest',
  };
}
