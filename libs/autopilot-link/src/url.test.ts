import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseUrl } from './url.js';

const net = (type, host, port) => ({ type, host, port });
const serial = (path, baud, hasFlowControl = false) => ({ type: 'serial', path, baud, hasFlowControl });
const BY_PATH = '/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0';

test.each([
  ['udpin://127.0.0.1:14540', net('udpin', '127.0.0.1', 14540)],
  ['udpin:0.0.0.0:14540', net('udpin', '0.0.0.0', 14540)],
  ['udpout:pixhawk.local:14550', net('udpout', 'pixhawk.local', 14550)],
  ['udpout://[::1]:14550', net('udpout', '::1', 14550)],
  ['udpbcast:192.0.2.255:14550', net('udpbcast', '192.0.2.255', 14550)],
  ['udp:127.0.0.1:14550', net('udpin', '127.0.0.1', 14550)],
  ['udp://:14540', net('udpin', '0.0.0.0', 14540)],
  ['udp://127.0.0.1:14580', net('udpout', '127.0.0.1', 14580)],
  ['127.0.0.1:14550', net('udpin', '127.0.0.1', 14550)],
  ['localhost:14550', net('udpin', 'localhost', 14550)],
  [' TCP:localhost:5760 ', net('tcpout', 'localhost', 5760)],
  ['tcpout://127.0.0.1:5760', net('tcpout', '127.0.0.1', 5760)],
  ['tcpin:127.0.0.1:5760', net('tcpin', '127.0.0.1', 5760)],
  ['serial:///dev/ttyTHS1:921600', serial('/dev/ttyTHS1', 921600)],
  ['serial:/dev/ttyTHS1', serial('/dev/ttyTHS1', 57600)],
  ['serial_flowcontrol:///dev/ttyS0:3000000', serial('/dev/ttyS0', 3000000, true)],
  ['/dev/ttyUSB0,57600', serial('/dev/ttyUSB0', 57600)],
  [BY_PATH, serial(BY_PATH, 115200)],
  [`serial://${BY_PATH}:921600`, serial(BY_PATH, 921600)],
])('%s is understood', (url, endpoint) => {
  expect(parseUrl(url)).toEqual(endpoint);
});

test.each([
  ['http://127.0.0.1:80', 'unknown scheme http'],
  ['udpin://127.0.0.1', 'needs a host and a port'],
  ['udpin://127.0.0.1:70000', 'from 1 to 65535'],
  ['udpout://0.0.0.0:14550', 'listen with udpin://'],
  ['serial://dev/ttyTHS1:921600', 'three slashes'],
  ['serial:///dev/ttyTHS1:921000', '921600'],
  ['serial:///dev/ttyTHS1:fast', '921600'],
  ['COM3', 'serial:///dev/ttyTHS1:921600'],
])('%s is refused with the fix', (url, fix) => {
  expect(() => parseUrl(url)).toThrow(
    expect.objectContaining({ code: 'invalid_config', message: expect.stringContaining(fix) }),
  );
});

test('any text is an endpoint that can be opened, or a refusal', () => {
  const word = fc.oneof(
    fc.constantFrom('udpin', 'tcp', 'serial', '__proto__', ':', '//', '/', '[', ']', '::1', '0', '9600', ','),
    fc.string({ maxLength: 3 }),
  );
  fc.assert(
    fc.property(fc.array(word, { maxLength: 7 }), (words) => {
      let endpoint;
      try {
        endpoint = parseUrl(words.join(''));
      } catch (error) {
        return error.code === 'invalid_config';
      }
      return endpoint.type === 'serial'
        ? endpoint.path.startsWith('/')
        : endpoint.host !== '' && endpoint.port > 0;
    }),
    { numRuns: 2000 },
  );
});
