import { join } from 'node:path';
import { ByteWriter, listRings, RingFile, RingReader } from './internal.js';

/** Reads a ring as the recorder does, and keeps what it finds. */
export class Drain {
  records = [];
  dropped = 0;
  damage = [];

  constructor(dir, name = listRings(dir)[0]) {
    this.reader = new RingReader(new RingFile(join(dir, name), 'write'));
  }

  read() {
    const { reader } = this;
    const out = new ByteWriter();
    do {
      reader.fill();
      while (reader.peek()) {
        out.length = 0;
        try {
          reader.writePayload(reader.kind, out);
        } catch (error) {
          this.damage.push(error.message);
          reader.advance(false);
          continue;
        }
        this.dropped += reader.seq - reader.nextSeq;
        this.records.push({
          kind: reader.kind.name,
          seq: reader.seq,
          text: out.written.toString(),
          capturedNs: reader.capturedNs,
        });
        reader.advance(true);
      }
    } while (reader.backlogBytes > 0 && !reader.isRetrying);
    if (reader.lostThrough > reader.nextSeq) {
      this.dropped += reader.lostThrough - reader.nextSeq;
      reader.skipTo(reader.lostThrough);
    }
    if (reader.damage) this.damage.push(reader.damage);
    return this;
  }

  release() {
    const { file, position, nextSeq, cursors } = this.reader;
    file.release(position, nextSeq, cursors.refused, Number(process.hrtime.bigint()));
    return this;
  }

  get payloads() {
    return this.records.map(({ text }) => JSON.parse(text));
  }

  close() {
    this.reader.file.close();
  }
}
