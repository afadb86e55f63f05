"""The one place where a file's bytes become text."""

import stat
from pathlib import Path

from charset_normalizer import from_bytes

from pp_wildfire.errors import InputError

MOST_BYTES = 2 * 1024**3
# Left to guess, the library takes a short table of Western names for Czech or Chinese, even in
# valid UTF-8. With a sample of one byte and no limit on "mess", the first that decodes wins.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]


def decode(data: bytes, where: object) -> str:
    """Text in Unicode or in Windows' Western code page, without its byte-order mark."""
    match = from_bytes(
        data,
        steps=1,
        chunk_size=1,
        threshold=9,
        cp_isolation=_ENCODINGS,
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in str(match):
        raise InputError(f"{where} is not text in a known encoding. Save it as UTF-8.")
    return str(match)


def check_file(path: Path, most_bytes: int = MOST_BYTES) -> None:
    """Refuse what would fill the memory, and a pipe or a device, which may never end."""
    if not stat.S_ISREG((status := path.stat()).st_mode):
        raise InputError(f"Cannot read {path}: it is not an ordinary file. Check the path.")
    if status.st_size > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes >> 20:,} MiB. Split it.")


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    try:
        check_file(path, most_bytes)
        return decode(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
