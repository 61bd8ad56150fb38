import type { FileTree } from '../files/file-tree.js';
import { textOf } from '../files/files.js';

/** A Jetson's nvpmodel mode by name, since one number means different things on different modules. */
export async function readPowerMode(root: FileTree): Promise<string | null> {
  const [status, config] = await root.read(['var/lib/nvpmodel/status', 'etc/nvpmodel.conf']);
  const id = /pmode:0*(\d+)/.exec(textOf(status))?.[1];
  if (id === undefined) return null;
  const heading = new RegExp(`^[ \\t]*<\\s*POWER_MODEL\\s+ID=${id}\\s+NAME=([^\\s>]{1,100})`, 'm');
  return heading.exec(textOf(config))?.[1] ?? `mode ${id}`;
}
