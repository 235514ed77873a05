"""Reading users' text files, and writing files so that a failure loses nothing."""

import codecs
import os
import secrets
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], limit_bytes: int = 1 << 28) -> str:
    """A file's text with plain newlines, from UTF-8, -16 or -32 with or without a mark.

    Every format read here is ASCII outside its comments and names, so other bytes become U+FFFD
    and are left for the format's own parser to judge.
    """
    with open(os.fspath(path), "rb") as file:
        pieces, size = [], 0
        while size <= limit_bytes and (piece := file.read(1 << 20)):
            pieces.append(piece)
            size += len(piece)
    if size > limit_bytes:
        raise ValueError(f"{path} is larger than the limit of {limit_bytes} bytes")
    raw = b"".join(pieces)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:2].count(0) == 1:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return raw.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file whole, or raise OSError and leave it as it was."""
    target = Path(os.path.realpath(path))
    raw = content.encode() if isinstance(content, str) else content
    if target.exists() and not target.is_file():
        # A device or a pipe cannot be replaced, and a folder gives the right error.
        target.write_bytes(raw)
        return
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(raw)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
