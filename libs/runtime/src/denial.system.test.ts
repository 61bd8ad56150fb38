import { execFileSync } from 'node:child_process';
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { systemTest, tempDir } from '@flight-companion/test-support';
import { expect } from 'vitest';

systemTest('a denial names the folder or file in the way, and the fix that suits it', ['root'], () => {
  const cwd = tempDir();
  copyFileSync(new URL('../dist/denial.js', import.meta.url), join(cwd, 'denial.mjs'));
  const layout = `chmod 755 . denial.mjs; mkdir -m 750 shared private; mkdir -m 755 open; chgrp dialout shared
    ln -s private/x link; ln -s loop loop; touch secret; chmod 600 secret; chgrp dialout secret`;
  execFileSync('sh', ['-ec', layout], { cwd });
  const explain = (...args) => {
    const script = `import('./denial.mjs').then((m) => console.log(m.explainDenial(...${JSON.stringify(args)})))`;
    return execFileSync(process.execPath, ['-e', script], {
      cwd,
      uid: 65_534,
      gid: 65_534,
      encoding: 'utf8',
    }).trim();
  };
  expect(explain('shared/a/b', 'read')).toBe(
    `The user nobody may not enter ${cwd}/shared (mode 750, root:dialout). Join the group dialout with "sudo usermod -aG dialout nobody", and log in again.`,
  );
  expect(explain('link', 'run')).toMatch(/enter \S+private .* Run chmod o\+x/);
  expect(explain('secret', 'read')).toMatch(/read \S+secret .* Change its mode/);
  expect(explain('open/new/deeper', 'write')).toMatch(/write \S+open /);
  for (const path of ['open', 'open/absent', 'loop']) expect(explain(path, 'read')).toBe('undefined');
});
