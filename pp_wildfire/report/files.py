"""Writing files whole or not at all."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from pp_wildfire.errors import InputError


@contextlib.contextmanager
def staged(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch folder. What is written there moves into `folder` only if all goes well."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            if taken := [file.name for file in files if (folder / file.name).is_dir()]:
                raise InputError(f"{folder / taken[0]} is a folder. Choose another name.")
            for file in files:
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(
            f"Cannot write into {folder}: {error.strerror}. Choose another place."
        ) from error


@contextlib.contextmanager
def whole(path: str | os.PathLike[str]) -> Iterator[Path]:
    """The path to write instead. Files beside it, as of a shapefile, move along."""
    with staged(Path(path).parent) as scratch:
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
