import { Type } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';

export const HttpConfig = Exact({
  listen: Type.String({
    pattern: '^(off|(\\[[0-9A-Fa-f:.]+\\]|[A-Za-z0-9.-]+):\\d{1,5})$',
    expected: '"HOST:PORT" or "off"',
    default: '127.0.0.1:8790',
    description: 'Where the status page listens, or `off`. Port 0 takes any free port',
  }),
  token: Type.Optional(
    Type.String({
      pattern: '^[A-Za-z0-9._~-]{16,256}$',
      expected: '16 to 256 letters, digits, ".", "_", "~" or "-"',
      is_secret: true,
      description: 'Needed to listen beyond loopback. Better given as COMPANION_HTTP_TOKEN',
    }),
  ),
  allowed_hosts: Type.Array(Type.String({ minLength: 1 }), {
    maxItems: 32,
    default: [],
    description:
      "Names that browsers may use for this board, beside `localhost`, the board's host name and the address that they reach",
  }),
});
