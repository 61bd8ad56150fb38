import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { Path, Seconds, Secret, Whole } from './fields.js';

/** How a vehicle or a ground station reaches the NATS server that holds the fleet's flights and statuses. */
export const FleetConfig = Exact({
  urls: Type.Array(Type.String({ minLength: 1, is_secret: true }), {
    minItems: 1,
    maxItems: 16,
    is_secret: true,
    description: 'NATS servers, such as `nats://host:4222` or `tls://host:4222`',
  }),
  vehicle_id: Type.Optional(
    Type.String({
      pattern: '^[A-Za-z0-9_-]{1,64}$',
      expected: '1 to 64 letters, digits, "_" or "-"',
      description: 'Needed on the vehicle',
    }),
  ),
  user: Type.Optional(Type.String({ minLength: 1, description: 'With `password`' })),
  password: Secret('Better given as COMPANION_FLEET_PASSWORD'),
  token: Secret('In place of a user'),
  creds_file: Type.Optional(Path('A NATS credentials file')),
  tls_ca_file: Type.Optional(Path("The server's certificate authority. Any `tls_` setting requires TLS")),
  tls_cert_file: Type.Optional(Path('A client certificate')),
  tls_key_file: Type.Optional(Path('Its key')),
  replicas: Whole('Copies that a cluster keeps of a new bucket', 1, 5, 1),
  max_bytes_per_s: Type.Optional(Whole('Limits the upload', 1024, 2 ** 40)),
  status_period_s: Seconds('How often the status is sent', 60, 5),
  requires_internet: Type.Boolean({
    default: true,
    description: 'Rest while the link is offline. False for a server on the local network',
  }),
}) satisfies TObject;
export type FleetConfig = Static<typeof FleetConfig>;
