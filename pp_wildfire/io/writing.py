"""Writing files whole or not at all."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from pp_wildfire.errors import InputError

# GIS programs leave these beside a layer, and would apply them to the file that replaces it.
_COMPANIONS = {".shp": (".qix", ".sbn", ".sbx"), ".gpkg": (".gpkg-wal", ".gpkg-shm")}


def _swap(new: list[Path], old: list[Path], folder: Path, aside: Path) -> None:
    """All old files leave before a new one comes, so not even `kill -9` mixes two runs."""
    moves = [(file, aside / file.name) for file in old if os.path.lexists(file)]
    moves += [(file, folder / file.name) for file in new]
    if len(new) == 1 and old == [folder / new[0].name]:
        moves = moves[-1:]  # one rename, so the file is never missing
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:  # Ctrl-C, or a file that is open in Excel
        for source, target in reversed(begun if len(moves) > 1 else []):
            if not os.path.lexists(source):
                target.replace(source)
        raise


@contextlib.contextmanager
def writing_into(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "Close any of its files that are open, or choose another place."
        raise InputError(f"Cannot write into {folder}: {error.strerror}. {cure}") from error


@contextlib.contextmanager
def staged(folder: str | os.PathLike[str], stale: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder. What is written there moves into `folder`, all of it or none.

    The files named in `stale` are those that an earlier run may have left. They go then too.
    """
    folder = Path(folder)
    with writing_into(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
            yield Path(scratch)
            new = sorted(Path(scratch).iterdir())
            old = {folder / name for name in (*stale, *(file.name for file in new))}
            if taken := [file for file in old if file.is_dir()]:
                raise InputError(f"{taken[0]} is a folder. Choose another name.")
            extras = (f.with_suffix(end) for f in old for end in _COMPANIONS.get(f.suffix, ()))
            old |= set(filter(Path.is_file, extras))
            _swap(new, sorted(old), folder, Path(tempfile.mkdtemp(dir=scratch)))


@contextlib.contextmanager
def whole(path: str | os.PathLike[str], stale: Iterable[str] = ()) -> Iterator[Path]:
    """The path to write instead. Files beside it, as of a shapefile, move along."""
    with staged(Path(path).parent, stale) as scratch:
        yield scratch / Path(path).name


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with whole(path) as target:
        target.write_text(text, encoding="utf-8", errors="replace")


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """An output may not be an input, or a folder that holds one."""
    targets = {os.path.realpath(path) for path in outputs}
    for path in inputs:
        real = Path(os.path.realpath(path))
        if targets & set(map(str, (real, *real.parents))):
            raise InputError(
                f"The results would overwrite the input {path}. Choose another place for them."
            )
