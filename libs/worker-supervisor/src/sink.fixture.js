export const openSink = (producerId) => ({
  publish: (kind, payload) => (
    globalThis.publishedRecords.push({ producerId, kind: kind.name, payload }),
    { ok: true }
  ),
  close: () => undefined,
});
