// The one decision of what is a secret. Whatever prints, logs or records text of ours passes it through here.
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

const HIDDEN = '(hidden)';
/** A shorter secret is hidden under its key, but is too likely to be an ordinary word to be hidden everywhere. */
const MIN_KNOWN_LENGTH = 6;
/** Node gives each new thread a copy of what is stored under this key. */
const KNOWN = 'flight-companion.secrets';

const SECRET_WORDS =
  'token|key|apikey|password|passwd|passphrase|pass|secret|credentials?|auth|authorization|psk';
/** As in `api_key`, `apiKey`, `--token` and `PGPASSWORD`, and not as in `keyframe`, `bypass` or `tls_key_file`. */
const SECRET_KEY = new RegExp(`(^|[^a-z])(${SECRET_WORDS})$|(password|passwd|secret|token)$`);
const MAY_HOLD_SECRET = new RegExp(`://|${SECRET_WORDS}`, 'i');

// Every repetition has a limit, so the time is linear in the text's length. Each first group is kept.
/** A password may hold a bare slash, but a port and a path before an "@" are none. */
const URL_LOGIN = /(:\/\/)([^\s/:@]{1,256}:(?!\d{1,5}[/?#])\S{1,256}|[^\s/]{1,512})(?=@)/g;
/** Web services sign their addresses under names of all sorts. */
const WEB_QUERY = /(\bhttps?:\/\/[^\s?#"']{1,2048}[?#])([^\s"']+)/g;
/** As in `key=value`, `"key": "value"`, `key:=value`, `password: value` and `--key value`. */
const ASSIGNMENT = new RegExp(
  String.raw`(?<![\w-])([\w-]{0,64}?(?:${SECRET_WORDS}))(["']? ?:?= ?|["']: ?|: | (?=[^\s-]))`,
  'gi',
);
/** Before a colon, these are as often the end of a phrase, as in "Unknown key: x". */
const PROSE = /^(key|pass|auth|token|credentials?)$/i;
const VALUE = /"[^"]*"|'[^']*'|(?:Bearer |Basic )?[^\s&"']+/y;

type OnSecret = (secret: string) => void;

const isSecretKey = (key: string) => SECRET_KEY.test(key.replace(/([a-z])([A-Z])/g, '$1_$2').toLowerCase());
const isSecretFlag = (word: unknown) =>
  typeof word === 'string' && /^--?[\w-]+$/.test(word) && isSecretKey(word);
const knownSecrets = () => (getEnvironmentData(KNOWN) as readonly string[] | undefined) ?? [];

/**
 * Returns a copy of a text, or of any JSON data, in which each secret reads `(hidden)`. These are secrets:
 *
 * - A value under a key whose last word is one such as `token`, `key`, `password` or `secret`. In text, that is
 *   `key=value`, `key: value`, or the word after a flag such as `--password`.
 * - The login in a URL, and the query of a web address.
 * - Whatever {@link rememberSecrets} has found, wherever it stands.
 */
export function withoutSecrets<T>(value: T): T {
  // Only texts and numbers are replaced, so the shape stays.
  return hideInData(value, knownSecrets(), () => undefined) as T;
}

/**
 * Finds the secrets in some settings, so that {@link withoutSecrets} also hides them where they stand alone, as
 * in an error's message. It holds for this thread, and for the threads that it starts afterwards.
 */
export function rememberSecrets(settings: unknown): void {
  const secrets = new Set(knownSecrets());
  hideInData(settings, [], (secret) => secrets.add(secret));
  const distinctive = [...secrets].filter((secret) => secret.length >= MIN_KNOWN_LENGTH);
  // The longest first, since one may contain another.
  setEnvironmentData(
    KNOWN,
    distinctive.sort((a, b) => b.length - a.length),
  );
}

function hideInData(value: unknown, known: readonly string[], onSecret: OnSecret, isSecret = false): unknown {
  if (isSecret && (typeof value === 'string' || typeof value === 'number')) {
    onSecret(String(value));
    return HIDDEN;
  }
  if (typeof value === 'string') return hideInText(value, known, onSecret);
  if (Array.isArray(value))
    return value.map((item, at) =>
      hideInData(item, known, onSecret, isSecret || isSecretFlag(value[at - 1])),
    );
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value).map(([key, item]) => [
    key,
    hideInData(item, known, onSecret, isSecret || isSecretKey(key)),
  ]);
  return Object.fromEntries(entries);
}

function hideInText(text: string, known: readonly string[], onSecret: OnSecret): string {
  let shown = text;
  for (const secret of known) shown = shown.replaceAll(secret, HIDDEN);
  if (!MAY_HOLD_SECRET.test(shown)) return shown;
  shown = shown.replace(URL_LOGIN, (_, scheme: string, login: string) => {
    onSecret(login.slice(login.indexOf(':') + 1));
    return scheme + HIDDEN;
  });
  return hideAssigned(shown, onSecret).replace(WEB_QUERY, `$1${HIDDEN}`);
}

function hideAssigned(text: string, onSecret: OnSecret): string {
  let shown = '';
  let copiedTo = 0;
  for (const { 0: start, 1: key = '', 2: separator, index } of text.matchAll(ASSIGNMENT)) {
    const isProse =
      separator === ': ' && PROSE.test(key) && /\w $/.test(text.slice(Math.max(0, index - 2), index));
    const isAssignment = separator === ' ' ? isSecretFlag(key) : isSecretKey(key) && !isProse;
    VALUE.lastIndex = index + start.length;
    const value = isAssignment && index >= copiedTo ? VALUE.exec(text) : null;
    if (!value) continue;
    const quote = /^["']/.exec(value[0])?.[0] ?? '';
    onSecret(quote === '' ? value[0] : value[0].slice(1, -1));
    shown += text.slice(copiedTo, value.index) + quote + HIDDEN + quote;
    copiedTo = value.index + value[0].length;
  }
  return shown + text.slice(copiedTo);
}
