import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { CompanionError, CompanionStatus, compileValidator, errorMessage } from '@flight-companion/contracts';
import { resolveRuntimeDir } from '@flight-companion/fdr-client';
import { explainDenial } from '@flight-companion/runtime/denial';
import { localUrl, parseListen } from '../config/listen-address.js';
import { findConfig, serviceFor } from '../config/find.js';
import type { ConfigFlags } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { askSocket } from '../status/socket.js';
import { findStrayRings } from '../status/stray-rings.js';
import { table } from '../terminal/format.js';
import { print, printJson } from '../terminal/print.js';
import { pillsOf, SIGNS, subtitleOf, troublesOf, type Note } from '../web/health.js';
import { panelsOf, remarkOf } from '../web/panels.js';

export interface StatusFlags extends ConfigFlags {
  json?: boolean;
}

const TIMEOUT_MS = 5000;

export async function status(flags: StatusFlags): Promise<ExitCode> {
  const now = await fetchStatus(flags);
  await (flags.json ? printJson(now) : print(...describe(now)));
  return now.recorder.is_recording ? Exit.done : Exit.dataLost;
}

async function fetchStatus(flags: StatusFlags): Promise<CompanionStatus> {
  const { fdr, http } = findConfig(flags);
  const address = flags.http === undefined ? undefined : parseListen(http.listen);
  const place = address ? localUrl(address.host, address.port) : resolveRuntimeDir(fdr.runtime_dir);
  let answer: unknown;
  try {
    answer = JSON.parse(await (address ? askPage(place, http.token) : askSocket(place)));
  } catch (error) {
    const cause = errorMessage(error instanceof Error ? (error.cause ?? error) : error);
    const denial = address ? undefined : explainDenial(place, 'enter');
    const start = serviceFor(flags)
      ? 'See why with "companion doctor" and "systemctl status companion", or name another'
      : 'Start one with "companion run" or "sudo companion setup", or name it';
    throw new CompanionError(
      'unreachable',
      denial ?? `No companion answers at ${place} (${cause}). ${start} with --runtime-dir or --http.`,
    );
  }
  const status = compileValidator(CompanionStatus).parse(answer, `The status from ${place}`);
  if (address) return status;
  // The service may not look into this user's own folder.
  const strays = [...(status.stray_rings ?? []), ...findStrayRings(place)];
  return { ...status, stray_rings: [...new Map(strays.map((each) => [each.dir, each])).values()] };
}

/** Not with `fetch`, whose WebAssembly does not start under a limit on address space. */
async function askPage(url: string, token: string | undefined): Promise<string> {
  const headers = token === undefined ? undefined : { authorization: `Bearer ${token}` };
  const request = get(`${url}/api/status`, {
    headers,
    agent: false,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const body = await text(response);
  if (response.statusCode === 401) throw new Error('it wants its token in COMPANION_HTTP_TOKEN');
  if (response.statusCode !== 200) throw new Error(`HTTP status ${response.statusCode ?? 0}`);
  return body;
}

function describe(now: CompanionStatus): string[] {
  const signed = (note: Note | string) =>
    typeof note === 'string' ? note : `${SIGNS[note.tone]} ${note.text}`;
  const indented = (rows: readonly (readonly (Note | string)[])[]) =>
    table(rows.map((row) => row.map(signed))).map((line) => `  ${line}`);
  return [
    subtitleOf(now),
    pillsOf(now).map(signed).join('   '),
    ...troublesOf(now).map(signed),
    ...panelsOf(now).flatMap((panel) => {
      const { title, facts = [], head, rows } = panel;
      const remark = remarkOf(panel);
      return [
        '',
        title,
        ...indented(facts),
        ...indented(rows.length > 0 ? [head, ...rows] : []),
        ...(remark === undefined ? [] : [`  ${remark}`]),
      ];
    }),
  ];
}
