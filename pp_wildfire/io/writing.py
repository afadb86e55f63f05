"""Writing files whole or not at all."""

import contextlib
import hashlib
import json
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from pp_wildfire.errors import InputError, name_some

_WAIT_S = 3  # for another run to leave a folder
# GIS programs leave these beside a layer, and would apply them to the file that replaces it.
_COMPANIONS = {".shp": (".qix", ".sbn", ".sbx"), ".gpkg": (".gpkg-wal", ".gpkg-shm")}
# A run lists its files, each with its digest, in a comment on the last line of its page.
_PAGES = ("report.html", "index.html")
_RECORD = re.compile(rb"\n<!-- pp_wildfire wrote (\{.*\}) -->\n\Z")
# Folders from before those lists: the files that mark a command's run, and its others.
_UNLISTED = {
    ("plan.json", "actions.csv", "actions.xlsx", "report.html"): (
        r"net\.json|lines\.gpkg|switching\.dss|(restoring|dead_lines|isolation_points|customers)\.csv"
    ),
    ("schedule.json", "actions.csv", "periods.csv", "report.html"): (
        r"report-period-\d{4}\.html|switching-\d{4}\.dss"
    ),
    ("trade_off.csv", "threshold_rule.csv", "trade_off.png"): r"plan_\d+\.(json|html)",
    ("summary.csv", "summary.parquet", "index.html"): r"lines\.gpkg",
    ("upgrades.csv",): "",
}


def _swap(new: list[Path], old: list[Path], folder: Path, aside: Path) -> None:
    """All old files leave before a new one comes, so not even `kill -9` mixes two runs."""
    moves = [(file, aside / str(k)) for k, file in enumerate(old) if os.path.lexists(file)]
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
def alone_in(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder. The system lifts the lock if this one is killed."""
    lock = FileLock(folder.resolve() / ".writing.lock", timeout=_WAIT_S, is_singleton=True)
    with writing_into(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another run is writing into {folder}. Wait for it, or choose another folder."
            ) from None
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with contextlib.suppress(OSError):  # on Windows, the release removes it
                Path(lock.lock_file).unlink()
        lock.release()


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


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]


def _earlier_run(folder: Path) -> dict[str, str | None]:
    """By name, the files that are still there, with their digest then if it is known."""
    listed: dict[str, str | None] = {}
    for page in filter(Path.is_file, (folder / name for name in _PAGES)):
        if record := _RECORD.search(page.read_bytes()):
            with contextlib.suppress(ValueError):
                listed |= json.loads(record[1]) | {page.name: None}
    if not listed and folder.is_dir():
        names = {file.name for file in folder.iterdir()}
        for marks, others in _UNLISTED.items():
            if names.issuperset(marks):
                listed |= {n: None for n in names if n in marks or re.fullmatch(others, n)}
    return {
        name: digest
        for name, digest in listed.items()
        if (folder / name).is_file() and folder.resolve() in (folder / name).resolve().parents
    }


def earlier_files(folder: str | os.PathLike[str]) -> list[Path]:
    """Those that `results_in` will remove or replace. No input of the run may be among them."""
    with writing_into(folder := Path(folder)):
        return [folder / name for name in _earlier_run(folder)]


@contextlib.contextmanager
def results_in(folder: str | os.PathLike[str], also: Iterable[str] = ()) -> Iterator[Path]:
    """Like `staged`, for all the files of a run, with a report.html or index.html among them.

    The files of the run before go, whichever command it was. If a user's own file, or edits to a
    file that has no successor, would be lost, the folder is refused and stays as it is.
    `also` has the relative paths of this run's files that are in the folder already.
    """
    folder, stale = Path(folder), list[str]()
    with alone_in(folder), staged(folder, stale) as scratch:
        yield scratch
        new = {file.name: _digest(file) for file in sorted(scratch.iterdir())}
        page = next(name for name in _PAGES if name in new)
        earlier, kept = _earlier_run(folder), {name: _digest(folder / name) for name in also}
        stale += [name for name in earlier if name not in new | kept]
        foreign = [n for n in new if n not in earlier and n != page and (folder / n).is_file()]
        edited = [name for name in stale if earlier[name] not in (None, _digest(folder / name))]
        if foreign or edited:
            raise InputError(
                f"The results would replace {name_some(foreign + edited)} in {folder}, which no"
                " earlier run left as it is. Move that away, or choose another folder."
            )
        del new[page]
        record = json.dumps(new | kept).replace(">", r"\u003e")
        with (scratch / page).open("ab") as stream:
            stream.write(f"\n<!-- pp_wildfire wrote {record} -->\n".encode())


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
