"""Shows a folder through FUSE, failing or hanging the calls that a control file lists.

Usage: faulty_fs.py BACKING MOUNTPOINT CONTROL_FILE
"""

import errno
import json
import os
import sys
import time

import fusepy  # type: ignore[import]

STAT_FIELDS = ("st_mode", "st_nlink", "st_size", "st_uid", "st_gid", "st_atime", "st_mtime", "st_ctime")


class FaultyFs(fusepy.Operations):  # type: ignore[misc]
    def __init__(self, backing: str, control: str) -> None:
        self.backing = backing
        self.control = control

    def _apply_fault(self, op: str, path: str) -> None:
        while True:
            with open(self.control, encoding="utf-8") as file:
                results = [f["result"] for f in json.load(file) if f["op"] == op and f["path"] in path]
            if not results:
                return
            if results[0] != "hang":
                raise fusepy.FuseOSError(getattr(errno, results[0]))
            time.sleep(0.02)

    def getattr(self, path: str, fh: int | None = None) -> dict[str, float]:
        found = os.lstat(self.backing + path)
        return {field: getattr(found, field) for field in STAT_FIELDS}

    def statfs(self, path: str) -> dict[str, int]:
        found = os.statvfs(self.backing)
        return {field: getattr(found, field) for field in ("f_bsize", "f_frsize", "f_blocks", "f_bfree", "f_bavail")}

    def readdir(self, path: str, fh: int) -> list[str]:
        return [".", "..", *os.listdir(self.backing + path)]

    def readlink(self, path: str) -> str:
        return os.readlink(self.backing + path)

    def mkdir(self, path: str, mode: int) -> None:
        os.mkdir(self.backing + path, mode)

    def rmdir(self, path: str) -> None:
        os.rmdir(self.backing + path)

    def rename(self, old: str, new: str) -> None:
        os.rename(self.backing + old, self.backing + new)

    def unlink(self, path: str) -> None:
        self._apply_fault("unlink", path)
        os.unlink(self.backing + path)

    def open(self, path: str, flags: int) -> int:
        return os.open(self.backing + path, flags)

    def create(self, path: str, mode: int) -> int:
        return os.open(self.backing + path, os.O_RDWR | os.O_CREAT | os.O_TRUNC, mode)

    def release(self, path: str, fh: int) -> None:
        os.close(fh)

    def read(self, path: str, size: int, offset: int, fh: int) -> bytes:
        self._apply_fault("read", path)
        return os.pread(fh, size, offset)

    def write(self, path: str, data: bytes, offset: int, fh: int) -> int:
        self._apply_fault("write", path)
        return os.pwrite(fh, data, offset)

    def truncate(self, path: str, length: int, fh: int | None = None) -> None:
        self._apply_fault("truncate", path)
        os.truncate(self.backing + path, length)

    def fsync(self, path: str, datasync: int, fh: int) -> None:
        self._apply_fault("fsync", path)


if __name__ == "__main__":
    backing_dir, mountpoint, control_file = sys.argv[1:]
    fusepy.FUSE(
        FaultyFs(backing_dir, control_file),
        mountpoint,
        foreground=True,
        direct_io=True,
        attr_timeout=0,
        entry_timeout=0,
    )
