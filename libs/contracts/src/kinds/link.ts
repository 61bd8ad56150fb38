import { Type } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { LinkMode } from '../schemas/link-state.js';
import { builtinKind } from './record-kind.js';

export const LinkTransition = builtinKind(
  'link.transition',
  Exact({ from: LinkMode, to: LinkMode, failing: Type.Array(Type.String()) }),
  { urgent: true },
);

/** The wall clock is more than a minute off. Add `offset_s` to it to get the server's. */
export const LinkClockSkew = builtinKind(
  'link.clock_skew',
  Exact({ offset_s: Type.Number(), target: Type.String() }),
);
