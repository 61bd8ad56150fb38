import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const SECTOR = 512;
const failure = (code, path = '') => Object.assign(new Error(`${code}: ${path}`), { code });
let lastId = 0;
const newDir = () => {
  lastId++;
  return { id: lastId, entries: new Map(), durable: new Map(), pending: [] };
};

/**
 * A disk that keeps only what was synced. At a power cut each folder keeps a random subset of its unsynced
 * changes, and each file a random part of its unsynced bytes, with random sectors zeroed.
 */
export class FakeDisk {
  /** The power fails, or the process dies, at this many more changes. */
  changesLeft = Infinity;
  /** The chance that a change fails with EIO or ENOSPC. */
  failureRate = 0;
  totalBytes = 2 ** 40;
  #root = newDir();
  #locks = new Set();

  constructor(random) {
    this.random = random;
    // So that it can be wrapped by spreading, as the real disk is.
    for (const name of Object.getOwnPropertyNames(FakeDisk.prototype))
      if (typeof this[name] === 'function') this[name] = this[name].bind(this);
  }

  get isDead() {
    return this.changesLeft < 0;
  }

  /** The process was killed: the page cache survives. */
  restart() {
    this.changesLeft = Infinity;
    this.#locks.clear();
  }

  powerCut() {
    const cut = (node) => {
      if (!node.entries) {
        const data = Buffer.from(
          node.data.subarray(
            0,
            node.synced + Math.round(this.random() ** 0.5 * (node.data.length - node.synced)),
          ),
        );
        for (let at = node.synced; at < data.length; at += SECTOR)
          if (this.random() < 0.2) data.fill(0, at, Math.min(data.length, at + SECTOR));
        return Object.assign(node, { data, synced: data.length });
      }
      for (const change of node.pending.splice(0)) if (this.random() < 0.5) change(node.durable);
      node.entries = new Map(node.durable);
      node.entries.forEach(cut);
    };
    cut(this.#root);
    this.restart();
  }

  copyTo(dir, target) {
    mkdirSync(target, { recursive: true });
    for (const [name, node] of this.#node(dir).entries) writeFileSync(join(target, name), node.data);
    return target;
  }

  #find(path) {
    return path
      .split('/')
      .filter(Boolean)
      .reduce((node, name) => node?.entries?.get(name), this.#root);
  }

  #node(path) {
    const node = this.#find(path);
    if (!node) throw failure('ENOENT', path);
    return node;
  }

  #step() {
    this.changesLeft--;
    if (this.changesLeft < 0) throw failure('EPOWER');
    if (this.random() < this.failureRate) throw failure(this.random() < 0.5 ? 'EIO' : 'ENOSPC');
  }

  #change(path, change) {
    this.#step();
    const dir = this.#node(dirname(path));
    change(dir.entries);
    dir.pending.push(change);
  }

  #sync(node) {
    this.#step();
    node.synced = node.data.length;
  }

  create(path) {
    lastId++;
    const node = { id: lastId, data: Buffer.alloc(0), synced: 0 };
    this.#change(path, (entries) => entries.set(basename(path), node));
    return this.extend(path);
  }

  extend(path) {
    const node = this.#node(path);
    return {
      size: () => node.data.length,
      append: (bytes) => {
        const wasDead = this.isDead;
        try {
          this.#step();
        } catch (error) {
          if (!wasDead)
            node.data = Buffer.concat([
              node.data,
              bytes.subarray(0, Math.floor(this.random() * (bytes.length + 1))),
            ]);
          throw error;
        }
        node.data = Buffer.concat([node.data, bytes]);
      },
      sync: () => this.#sync(node),
      truncate: (length) => {
        this.#step();
        node.data = node.data.subarray(0, length);
        node.synced = Math.min(node.synced, length);
      },
      close: () => undefined,
    };
  }

  open(path) {
    const node = this.#node(path);
    return {
      size: () => node.data.length,
      read: (into, position) => (position >= node.data.length ? 0 : node.data.copy(into, 0, position)),
      sync: () => this.#sync(node),
      close: () => undefined,
    };
  }

  sizeOf = (path) => this.#find(path)?.data?.length;
  idOf = (path) => this.#find(path)?.id;
  isRealDir = (path) => this.#find(path)?.entries !== undefined;
  list = (dir) => [...this.#node(dir).entries.keys()];
  remove = (path) => this.#change(path, (entries) => entries.delete(basename(path)));

  makeDir(dir) {
    if (this.#find(dir)) return;
    const node = newDir();
    this.#change(dir, (entries) => entries.set(basename(dir), node));
    this.syncDir(dirname(dir));
  }

  syncDir(path) {
    this.#step();
    const dir = this.#node(path);
    Object.assign(dir, { durable: new Map(dir.entries), pending: [] });
  }

  rename(from, to) {
    const node = this.#node(from);
    this.#change(to, (entries) => {
      entries.delete(basename(from));
      entries.set(basename(to), node);
    });
  }

  removeInBackground(paths, done) {
    try {
      for (const path of paths) if (this.#find(path) && !this.#find(path).entries?.size) this.remove(path);
    } catch (error) {
      return done(error);
    }
    done();
  }

  space() {
    const used = (node) =>
      node.data?.length ?? [...node.entries.values()].reduce((sum, each) => sum + used(each), 0);
    return { totalBytes: this.totalBytes, freeBytes: this.totalBytes - used(this.#root) };
  }

  tryLock(dir) {
    if (this.#locks.has(dir)) return undefined;
    this.#locks.add(dir);
    return () => this.#locks.delete(dir);
  }
}
