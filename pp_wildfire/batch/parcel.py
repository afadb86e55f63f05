"""A job's input files: their digest, and carrying them to a worker that has no access to them."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any

from pp_wildfire.batch.job import Job
from pp_wildfire.converter.opendss.circuit import gathered
from pp_wildfire.errors import InputError
from pp_wildfire.io.formats import has_sidecars
from pp_wildfire.io.release import release

Parcel = dict[str, bytes]  # by name, relative to the folder of the file that was asked for


def map_paths(value: Any, change: Callable[[Path], Any]) -> Any:
    """A job, or any part of one, with each path changed."""
    if isinstance(value, Path):
        return change(value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **map_paths(vars(value), change))
    if isinstance(value, dict):
        return {key: map_paths(each, change) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map_paths(each, change) for each in value)
    return value


def paths_of(job: Job) -> list[Path]:
    found: list[Path] = []
    map_paths(job, found.append)
    return list(dict.fromkeys(found))


def _files(path: Path) -> list[Path]:
    """The file with its sidecars, or all that is in a folder."""
    if path.is_dir():
        return sorted(each for each in path.rglob("*") if each.is_file())
    if not has_sidecars(path):
        return [path]
    return sorted(
        each
        for each in path.parent.iterdir()
        if each.name.startswith(f"{path.stem}.") and each.is_file()
    )


def _circuit(path: Path) -> Parcel:
    """An OpenDSS master with all that it reaches. Empty if its job will have to say what fails."""
    with suppress(InputError):
        return gathered(path).files(path.name)
    return {}


def file_digest(path: Path) -> str:
    if path.suffix.lower() == ".dss":
        return hashlib.sha256(b"".join(_circuit(path).values()) or os.urandom(16)).hexdigest()
    digest = hashlib.sha256()
    for file in _files(path):
        with file.open("rb") as stream:
            digest.update(file.name.encode() + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def job_digest(job: Job, digest_of: Callable[[Path], str]) -> str:
    """Changes with any input of the job, and with the release that plans it."""
    return hashlib.sha256(f"{release()} {map_paths(job, digest_of)}".encode()).hexdigest()


def pack(path: Path) -> Parcel:
    if path.suffix.lower() == ".dss" and (files := _circuit(path)):
        return files
    return {file.relative_to(path.parent).as_posix(): file.read_bytes() for file in _files(path)}


def unpack(job: Job, parcels: list[Parcel], folder: Path) -> Job:
    """The job, pointing to copies of its files. The parcels are in the order of `paths_of`."""
    homes = {}
    for k, (path, parcel) in enumerate(zip(paths_of(job), parcels, strict=True)):
        homes[path] = folder / str(k) / path.name
        for name, data in parcel.items():
            (folder / str(k) / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / str(k) / name).write_bytes(data)
    return map_paths(job, homes.__getitem__)
