/** A reader gets at most this many steps or episodes at a time, from memory and from the database alike. */
export const MAX_BATCH_ROWS = 1000;
const MAX_BATCH_BYTES = 1024 * 1024;

/** How many of the rows with these sizes make one batch. The row that crosses the limit in bytes is its last. */
export function rowsInBatch(sizes: readonly number[]): number {
  let bytes = 0;
  let count = 0;
  for (const size of sizes) {
    if (bytes >= MAX_BATCH_BYTES) break;
    bytes += size;
    count++;
  }
  return count;
}
