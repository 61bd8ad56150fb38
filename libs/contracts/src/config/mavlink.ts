import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { Whole } from './fields.js';

/** Where the autopilot is, and how this computer identifies itself on the MAVLink connection. */
export const MavlinkConfig = Exact({
  url: Type.String({
    minLength: 1,
    description:
      'Where the autopilot is, such as `serial:///dev/ttyTHS1:921600`, `udpin://127.0.0.1:14540` or `tcpout://127.0.0.1:5760`',
  }),
  read_only: Type.Boolean({
    default: false,
    description: 'Whether it only listens, and sends nothing at all',
  }),
  system_id: Type.Optional(
    Whole("The vehicle's, on a link that several vehicles share. Default: the first autopilot's", 1, 254),
  ),
  component_id: Whole('Ours. Change it if another program on the link has the same', 191, 194, 191),
}) satisfies TObject;
export type MavlinkConfig = Static<typeof MavlinkConfig>;
