// Which proxy the environment names. `proxy-from-env` and undici know no CIDR ranges in `no_proxy`, as curl does.
import { BlockList, isIP } from 'node:net';
import { unescape } from 'node:querystring';

type Environment = Readonly<Record<string, string | undefined>>;

export const bareHost = (url: URL): string => url.hostname.replace(/^\[|\]$|\.$/g, '');

const familyOf = (address: string) => (isIP(address) === 6 ? 'ipv6' : 'ipv4');

/** The lower-case name wins, as it does for curl. */
const variable = (env: Environment, name: string) => (env[name] ?? env[name.toUpperCase()] ?? '').trim();

/** The text of `http_proxy` or `https_proxy`, unless it is empty or `no_proxy` covers the URL. */
export function proxySetting(url: URL, env: Environment): string | undefined {
  const setting = variable(env, `${url.protocol.slice(0, -1)}_proxy`);
  const exceptions = variable(env, 'no_proxy')
    .toLowerCase()
    .split(/[\s,]+/);
  return setting === '' || exceptions.some((entry) => covers(entry, url)) ? undefined : setting;
}

/** Throws for a proxy that cannot be used. The message leaves the setting out, since it may hold a password. */
export function proxyFor(url: URL, env: Environment): URL | undefined {
  const setting = proxySetting(url, env);
  if (setting === undefined) return undefined;
  const text = setting.includes('://') ? setting : `http://${setting}`;
  const proxy = URL.canParse(text) ? new URL(text) : undefined;
  const isUsable =
    proxy !== undefined &&
    ['http:', 'https:'].includes(proxy.protocol) &&
    !`${proxy.pathname}${proxy.search}${proxy.hash}`.includes('@');
  if (!isUsable)
    throw new Error(
      `${url.protocol.slice(0, -1)}_proxy is not an http or https URL. Write http://HOST:PORT, and percent-encode any password`,
    );
  // The agents throw on a `%` that encodes nothing, which curl accepts.
  proxy.username = encodeURIComponent(unescape(proxy.username));
  proxy.password = encodeURIComponent(unescape(proxy.password));
  return proxy;
}

/** An entry is `*`, a domain with its subdomains, an address or a CIDR range, and may end in a port. */
function covers(entry: string, url: URL): boolean {
  if (entry === '*') return true;
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(entry) ?? [];
  if (port !== undefined && port !== (url.port || (url.protocol === 'https:' ? '443' : '80'))) return false;
  const pattern = bracketed ?? plain ?? entry;
  const host = bareHost(url);
  if (!isIP(host)) {
    const domain = pattern.replace(/^\*?\.|\.$/g, '');
    return domain !== '' && `.${host}`.endsWith(`.${domain}`);
  }
  const allBits = isIP(host) === 6 ? 128 : 32;
  const [, network = '', bits = allBits] = /^([^/%]+)(?:\/(\d+))?$/.exec(pattern) ?? [];
  if (isIP(network) !== isIP(host) || Number(bits) > allBits) return false;
  const range = new BlockList();
  range.addSubnet(network, Number(bits), familyOf(host));
  return range.check(host, familyOf(host));
}
