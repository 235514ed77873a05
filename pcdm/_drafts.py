"""Files too large to write in one go, that still replace the old one only when they are whole."""

import contextlib
import errno
import os
import secrets
import shutil
from pathlib import Path


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a device or a pipe, which must be written in place."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the OSError that writing `path` would raise later."""
    if not is_stream(path):
        Draft(path).discard()


class Draft:
    """A hidden file beside `path`, open for writing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.target = Path(os.path.realpath(path))
        self._path = self.target.with_name(f".{self.target.name[:48]}.{secrets.token_hex(4)}.tmp")
        try:
            if self.target.is_dir():
                raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
            if self.target.exists() and not os.access(self.target, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
            self.file = open(self._path, "xb")  # noqa: SIM115
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        # A private file's next content is private from its first byte.
        with contextlib.suppress(OSError):
            shutil.copymode(self.target, self._path)

    def sync(self) -> None:
        """Put what was written on the disk, or raise."""
        self.file.flush()
        os.fsync(self.file.fileno())

    def commit(self, target: Path | None = None) -> None:
        """Give the file its name, or another in the same folder."""
        self.sync()
        self.file.close()
        os.replace(self._path, target or self.target)

    def discard(self) -> None:
        """Remove the file, unless it was committed."""
        with contextlib.suppress(OSError):
            self.file.close()
        self._path.unlink(missing_ok=True)
