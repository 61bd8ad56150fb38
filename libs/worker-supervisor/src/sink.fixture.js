export const openSink = (producerId) => ({
  publish: (kind, payload) => {
    globalThis.publishedRecords.push({ producerId, kind: kind.name, payload });
    return { ok: true };
  },
  countRefusal: (refusal) => globalThis.publishedRecords.push({ producerId, refusal }),
  close: () => undefined,
});
