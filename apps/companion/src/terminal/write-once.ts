/** For the help and for errors, which are printed before any command has set up the streams. A closed pipe is no fault. */
export function writeOnce(stream: NodeJS.WriteStream, text: string): void {
  if (stream.listenerCount('error') === 0) stream.on('error', () => undefined);
  stream.write(text);
}
