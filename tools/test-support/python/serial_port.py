"""A serial port at the given path, whose far end is standard input, and standard output in hex."""

import os
import select
import sys
import termios


def main(path: str) -> None:
    far, near = os.openpty()
    os.set_blocking(far, False)
    os.symlink(os.ttyname(near), path)
    print("ready", file=sys.stderr, flush=True)
    while True:
        ready, _, _ = select.select([0, far], [], [])
        if far in ready:
            os.write(1, os.read(far, 1024).hex().encode())
        if 0 not in ready:
            continue
        data = os.read(0, 2048)
        if not data:
            break
        # A real port that nobody has opened echoes nothing.
        if not termios.tcgetattr(near)[3] & termios.ECHO and select.select([], [far], [], 1)[1]:
            os.write(far, data)
    os.unlink(path)


main(sys.argv[1])
