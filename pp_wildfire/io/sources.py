"""Finding the files behind a layer's path: itself, or those in a folder or an archive."""

import contextlib
import os
import re
import tempfile
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from pp_wildfire.errors import InputError, name_some, suggest
from pp_wildfire.io.formats import FORMATS, check_file, looks_right

MOST_UNPACKED_BYTES = 8 * 1024**3
MOST_MEMBERS = 20_000
_OTHER_USES = (".asc", ".img", ".sqlite", ".tab")  # in a folder, such a file need not be a map


def unpack(path: Path, folder: str) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if "__MACOSX" not in each.filename]
            if (
                sum(each.file_size for each in members) > MOST_UNPACKED_BYTES
                or len(members) > MOST_MEMBERS
            ):
                raise InputError(
                    f"{path.name} unpacks to more than {MOST_UNPACKED_BYTES >> 30} GiB or "
                    f"{MOST_MEMBERS:,} files. Unpack it yourself, and pass the layer in it."
                )
            for member in members:
                member.filename = member.filename.replace("\\", "/").replace("!", "_")
                archive.extract(member, folder)
    except InputError:
        raise
    except Exception as error:  # damage, a password and unknown compression all differ
        raise InputError(
            f"{path.name} cannot be unpacked ({error}). Download or zip it again."
        ) from error


def _layers_in(folder: Path) -> list[Path]:
    found = sorted(islice(folder.rglob("*"), 2 * MOST_MEMBERS))  # an archive's folders count too
    if len(found) == 2 * MOST_MEMBERS:
        raise InputError(f"{folder} holds too many files to search. Pass the layer in it.")
    layers = [
        each
        for each in found
        if each.suffix.lower() in (*FORMATS, ".gdb")
        and not each.name.startswith("._")
        and "__MACOSX" not in each.parts
        and (each.suffix.lower() not in _OTHER_USES or (each.is_file() and looks_right(each)))
    ]
    return [each for each in layers if each.suffix.lower() != ".json"] or layers


def local_path(source: str | os.PathLike[str], what: str) -> Path:
    text = os.fspath(source)
    if re.match(r"[\w+]{2,}:/|/vsi|\\\\", text):
        raise InputError(f"{text} is not a local path. Files are never fetched: download it first.")
    path = Path(text).expanduser().absolute()
    if not os.path.exists(path):  # noqa: PTH110  (Path's raises on a name too long)
        raise InputError(f"There is no {what} {text}. Check the path.")
    return path


@contextlib.contextmanager
def opened(source: str | os.PathLike[str]) -> Iterator[list[Path]]:
    """The files, each checked to be what its name says."""
    path = local_path(source, "layer")
    with tempfile.TemporaryDirectory() as folder:
        if path.suffix.lower() in (".zip", ".kmz") and path.is_file():
            unpack(path, folder)
            found = _layers_in(Path(folder))
        else:
            found = _layers_in(path) if path.is_dir() and path.suffix.lower() != ".gdb" else [path]
        if not found:
            raise InputError(f"{path.name} holds no layer in a format that can be read.")
        try:
            for each in found:
                check_file(each)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        yield found


def choose(names: list[str], wanted: str | None, where: str) -> int:
    """The position of the layer that the user means."""
    if wanted is None and len(names) == 1:
        return 0
    for same in (str, str.casefold):
        if len(hits := [k for k, name in enumerate(names) if same(name) == same(str(wanted))]) == 1:
            return hits[0]
    problem = f"holds {len(names)} layers" if wanted is None else f"has no single layer {wanted!r}"
    raise InputError(
        f"{where} {problem}: {name_some(names, 30)}. Choose one with"
        f" layer_name.{suggest(wanted, names) if wanted else ''}"
    )
