// For the companion and the bench. Not a public API: it may change in any release.
export { encodeFrame } from './codec/frame.js';
export { MESSAGES } from './codec/messages.js';
export { FrameParser } from './codec/parser.js';
export { decodePayload } from './codec/payload.js';
export { NO_TRAFFIC } from './helper/protocol.js';
export { parseUrl } from './url.js';
export { NOT_CONNECTED } from './vehicle/records.js';
