import { builtinKinds, CompanionError, compileValidator, type Manifest } from '@flight-companion/contracts';
import { withFile, type Disk } from '../disk.js';
import { scan } from '../mcap/scan.js';
import { identityOf, openManifest, refuseNewerFormat } from './manifest-file.js';
import { MessageWalker } from './messages.js';
import { segmentIndexes, writtenSegmentPath } from './names.js';

const headerValidator = compileValidator(builtinKinds.FlightHeader.schema);

/** For a flight that has lost its manifest. Throws `flight_damaged` when no segment has a readable header. */
export function manifestFromHeader(disk: Disk, dir: string): Manifest {
  for (const index of segmentIndexes(disk, dir)) {
    let header: unknown;
    withFile(disk, writtenSegmentPath(disk, dir, index), (file) => {
      const walker = new MessageWalker(dir);
      for (const item of scan(file, { isOwn: true })) {
        if (item.type !== 'chunk') continue;
        walker.walk(item.records, (message) => {
          if (message.channel.kind === builtinKinds.FlightHeader.name)
            header ??= JSON.parse(message.payload().toString());
        });
        return;
      }
    });
    if (headerValidator.is(header)) return openManifest(identityOf(header), '');
    refuseNewerFormat((header as { format_version?: unknown } | undefined)?.format_version, dir);
  }
  throw new CompanionError(
    'flight_damaged',
    `${dir} has no readable manifest and no readable flight header. Check that it is a flight's folder.`,
  );
}
