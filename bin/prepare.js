// npm runs this after `npm ci`, and in its temporary clone when it installs from a git URL.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';

/** @param {string[]} args */
const npm = (...args) =>
  execFileSync(process.execPath, [process.env.npm_execpath ?? '', ...args, '--global=false'], {
    stdio: ['ignore', 2, 2],
  });

// `npm install --global git+…` passes --global on to its clone, which is then left without dependencies.
if (process.env.npm_config_global === 'true' && !existsSync('node_modules/typescript'))
  npm('ci', '--ignore-scripts', '--include=dev', '--install-links=false');
npm('run', '--silent', 'build');
