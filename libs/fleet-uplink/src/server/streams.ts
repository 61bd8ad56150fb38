// Makes the fleet's two kinds of stream, with a size limit if the account demands one.
import { DiscardPolicy, type StreamConfig, type StreamInfo } from '@nats-io/jetstream';
import { STATUS_STREAM, statusSubject } from './names.js';
import { ApiCode, apiCode, asRefusal, fullError, isOutOfRoom } from './refusal.js';
import { REQUEST_LIMIT_MS, type Session } from './session.js';

const LEAST_BYTES = 65_536;
/** A limit is reserved from the account's, which the other vehicles need too. So one that can grow starts small. */
const GROWING_BUCKET: FirstLimit = { bytes: 64 * 2 ** 20, accountShare: 1 / 128 };
const FIXED_BUCKET: FirstLimit = { bytes: 2 ** 30, accountShare: 1 / 8 };
/** Room for the statuses of some thousands of vehicles. */
const STATUSES: FirstLimit = { bytes: 4 * 2 ** 20, accountShare: 1 / 16 };
const GROWTHS = [2, 1.25, 1.05];

/** The lesser of the two holds. */
interface FirstLimit {
  readonly bytes: number;
  readonly accountShare: number;
}

/** The description names the limit, so that one which an operator has set is never taken for ours. */
const ownLimit = (bytes: number) => ({
  max_bytes: bytes,
  description: `Flight Companion chose the limit of ${bytes} bytes`,
});

/** As the object store's own client makes it. That one hides a refusal, and takes a round trip more. */
export function createBucket(session: Session, name: string, num_replicas: number): Promise<void> {
  const subjects = [`$O.${name}.C.>`, `$O.${name}.M.>`];
  return create(session, { name: `OBJ_${name}`, subjects, num_replicas }, async () =>
    // An empty request changes nothing, and shows whether one is let through.
    (await update(session, `OBJ_${name}`)) ? GROWING_BUCKET : FIXED_BUCKET,
  );
}

/** Undefined without the permission. The client's own call would read the config again, a round trip later. */
async function update(
  session: Session,
  stream: string,
  config?: StreamConfig,
): Promise<{ error?: unknown } | undefined> {
  const subject = `$JS.API.STREAM.UPDATE.${stream}`;
  const body = config && JSON.stringify(config);
  try {
    const answer = await session.ask(({ connection }) =>
      connection.request(subject, body, { timeout: REQUEST_LIMIT_MS }),
    );
    return answer.json<{ error?: unknown }>();
  } catch (error) {
    if (asRefusal(error)) return undefined;
    throw error;
  }
}

/** A key-value bucket that keeps one value for each key. */
export function createStatusBucket(session: Session, num_replicas: number): Promise<void> {
  const config = {
    name: STATUS_STREAM,
    subjects: [statusSubject('>')],
    max_msgs_per_subject: 1,
    num_replicas,
  };
  return create(session, config, () => Promise.resolve(STATUSES));
}

/** One that is there is left as it is. */
async function create(
  session: Session,
  own: Partial<StreamConfig> & { name: string },
  firstLimit: () => Promise<FirstLimit>,
): Promise<void> {
  try {
    await session.ask(({ manager }) => manager.streams.info(own.name));
    return;
  } catch (error) {
    if (apiCode(error) !== ApiCode.streamNotFound) throw error;
  }
  for (let bytes: number | undefined; ;) {
    const limit = bytes === undefined ? {} : ownLimit(bytes);
    const config = {
      ...own,
      discard: DiscardPolicy.New,
      allow_direct: true,
      allow_rollup_hdrs: true,
      ...limit,
    };
    try {
      await session.ask(({ manager }) => manager.streams.add(config));
      return;
    } catch (error) {
      if (apiCode(error) === ApiCode.streamExists) return;
      const isTooLarge = isOutOfRoom(error) || apiCode(error) === ApiCode.noPeers;
      if (bytes === undefined && apiCode(error) === ApiCode.maxBytesRequired)
        bytes = await firstLimitBytes(session, await firstLimit());
      else if (bytes !== undefined && bytes > LEAST_BYTES && isTooLarge) bytes = Math.floor(bytes / 4);
      else throw error;
    }
  }
}

async function firstLimitBytes(session: Session, { bytes, accountShare }: FirstLimit): Promise<number> {
  const { limits, tiers } = await session.ask(({ manager }) => manager.getAccountInfo());
  const caps = [limits, ...Object.values(tiers ?? {}).map((tier) => tier.limits)].flatMap((each) => [
    each.max_storage * accountShare,
    each.storage_max_stream_bytes,
  ]);
  return Math.ceil(Math.min(bytes, ...caps.filter((cap) => cap > 0)));
}

export async function checkAccountRoom(session: Session, moreBytes: number): Promise<void> {
  const { limits, storage } = await session.ask(({ manager }) => manager.getAccountInfo());
  if (limits.max_storage > 0 && storage + moreBytes > limits.max_storage)
    throw fullError(
      `the account has a limit of ${limits.max_storage} bytes, and needs ${storage + moreBytes}`,
    );
}

interface Amount {
  readonly bytes: number;
  readonly messages: number;
}

/** The limit that `more` would pass, as part of a run of that many chunks. */
export function lackOfRoom({ config, state }: StreamInfo, more: Amount, runChunks: number) {
  // A stream that discards new messages says by itself when it has too many.
  const maxMessages = config.discard === DiscardPolicy.Old ? config.max_msgs : 0;
  return [
    { unit: 'messages', limit: maxMessages, needed: state.messages + more.messages },
    { unit: 'messages for each subject', limit: config.max_msgs_per_subject, needed: runChunks },
    { unit: 'bytes', limit: config.max_bytes, needed: state.bytes + more.bytes },
  ].find(({ limit, needed }) => limit > 0 && needed > limit);
}

/** Throws unless the bucket has that room, after raising a limit that a vehicle chose. */
export async function makeRoom(
  session: Session,
  bucket: string,
  more: Amount,
  runChunks: number,
): Promise<void> {
  for (;;) {
    const info = await session.ask(({ manager }) => manager.streams.info(`OBJ_${bucket}`));
    const lack = lackOfRoom(info, more, runChunks);
    if (!lack) return;
    const { unit, limit, needed } = lack;
    const isOwn = unit === 'bytes' && info.config.description === ownLimit(limit).description;
    if (!isOwn || !(await raiseLimit(session, info.config)))
      throw fullError(`the bucket ${bucket} has a limit of ${limit} ${unit}, and needs ${needed}`);
  }
}

/**
 * A lowered limit deletes the oldest chunks. So the new one follows from the old one alone, and two senders that raise it
 * at once write the same.
 */
async function raiseLimit(session: Session, config: StreamConfig): Promise<boolean> {
  for (const growth of GROWTHS) {
    const raised = ownLimit(Math.ceil(config.max_bytes * growth));
    const answer = await update(session, config.name, { ...config, ...raised });
    if (answer?.error === undefined) return answer !== undefined;
  }
  return false;
}
