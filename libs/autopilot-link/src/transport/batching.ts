// Waking for each datagram would cost several times more than all the work. So once the sockets are empty, the whole
// thread sleeps, and then reads what has gathered: Node has no other way to leave a UDP socket unread.

/** The kernel holds at least 250 datagrams for a socket, and 64 kB of a connection. A pause fills a quarter of that. */
const READS_A_BATCH = 64;
const BYTES_A_BATCH = 16_384;
const FIRST_PAUSE_MS = 2;
const MAX_PAUSE_MS = 250;
/** With more than this between reads, pauses gain nothing, and the frames keep their exact times. */
const QUIET_MS = 40;

const sleepCell = new Int32Array(new SharedArrayBuffer(4));
/** Since the sockets were last empty. A load of 1 is a whole batch. */
const batch = { reads: 0, load: 0, startMs: -Infinity };
let pauseMs = 0;

/** Call it after each read from a socket. */
export function noteRead(bytes: number): void {
  if (batch.reads === 0) setImmediate(pauseOnceEmpty, 0);
  batch.reads++;
  batch.load += Math.max(1 / READS_A_BATCH, bytes / BYTES_A_BATCH);
}

function pauseOnceEmpty(readsBefore: number): void {
  // One turn of the event loop reads only so much.
  if (batch.reads > readsBefore) return void setImmediate(pauseOnceEmpty, batch.reads);
  const tookMs = performance.now() - batch.startMs;
  const longestMs = Math.min(MAX_PAUSE_MS, Math.max(FIRST_PAUSE_MS, 2 * pauseMs), tookMs / batch.load);
  pauseMs = tookMs / batch.reads > QUIET_MS ? 0 : longestMs;
  Object.assign(batch, { reads: 0, load: 0, startMs: performance.now() });
  if (pauseMs >= 1) Atomics.wait(sleepCell, 0, 0, pauseMs);
}
