import { isIP } from 'node:net';
import { CompanionError, type LinkConfig } from '@flight-companion/contracts';

/** `name` is for results and logs, and has no credentials or query in it. */
export type Target = { readonly name: string } & (
  | { readonly type: 'dns'; readonly server: string }
  | { readonly type: 'http'; readonly url: URL; readonly expectBody: string | undefined }
);

export function parseTarget(declared: LinkConfig['targets'][number]): Target {
  const text = (typeof declared === 'string' ? declared : declared.url).trim();
  const [, bracketed, dotted, port = '53'] = /^(?:\[(.+)\]|([\d.]+))(?::(\d+))?$/.exec(text) ?? [];
  const address = isIP(text) ? text : (bracketed ?? dotted);
  if (typeof declared === 'string' && address !== undefined) {
    if (!isIP(address) || Number(port) < 1 || Number(port) > 65_535) throw invalid(text);
    return {
      type: 'dns',
      name: text,
      server: isIP(address) === 6 ? `[${address}]:${port}` : `${address}:${port}`,
    };
  }
  const hasScheme = text.includes('://');
  const url = URL.canParse(hasScheme ? text : `https://${text}`)
    ? new URL(hasScheme ? text : `https://${text}`)
    : undefined;
  if (url?.protocol !== 'https:' && url?.protocol !== 'http:') throw invalid(text);
  const name = /[@?#]/.test(text) ? url.origin + url.pathname : text;
  return {
    type: 'http',
    name,
    url,
    expectBody: typeof declared === 'string' ? undefined : declared.expect_body,
  };
}

const invalid = (text: string) =>
  new CompanionError(
    'invalid_config',
    `The link target ${JSON.stringify(text.replace(/\/\/.*@/, '//'))} is not valid. Give an IP address with an optional port, a host name, or an http or https URL.`,
  );
