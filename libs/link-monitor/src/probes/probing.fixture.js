import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runScript, tempDir, waitFor } from '@flight-companion/test-support';
import { onTestFinished } from 'vitest';
import { LinkMonitor } from '../index.js';

export async function listen(server, address = '127.0.0.1') {
  await once(server.listen(0, address), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return server.address().port;
}

export async function firstRound(config, options) {
  const monitor = new LinkMonitor({ config, ...options });
  onTestFinished(() => monitor.stop());
  monitor.start();
  await waitFor(() => monitor.current().last_probe);
  return Object.assign(monitor, { results: Object.values(monitor.current().probe_results) });
}

/** A self-signed certificate for localhost, as a TLS server's options. */
export function certificate() {
  const [keyFile, certFile] = ['key', 'cert'].map((name) => join(tempDir(), name));
  const options = ['-x509', '-newkey', 'ed25519', '-nodes', '-subj', '/CN=localhost'];
  execFileSync('openssl', ['req', ...options, '-keyout', keyFile, '-out', certFile], { stdio: 'ignore' });
  return { key: readFileSync(keyFile), cert: readFileSync(certFile), certFile };
}

/** The first round's results, in a process of its own: Node reads NODE_EXTRA_CA_CERTS only as it starts. */
export async function firstRoundWith(env, config) {
  const script = runScript(
    `import { LinkMonitor } from '@flight-companion/link-monitor';
    const monitor = new LinkMonitor({ config: ${JSON.stringify(config)} });
    monitor.start();
    for await (const { mode, probe_results } of monitor.subscribe())
      if (mode !== 'unknown') console.log(JSON.stringify(Object.values(probe_results))), monitor.stop();`,
    { env },
  );
  if ((await script.exited) !== 0) throw new Error(script.stderr);
  return JSON.parse(script.stdout);
}
