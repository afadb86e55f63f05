"""A master and all that it reaches, as one list of commands that are safe to run.

No property is interpreted here. Each command is written anew with its verb and its object in
full, so the engine runs exactly what the guards saw, and opens only copies of data files.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pp_wildfire.converter.opendss import guards, syntax
from pp_wildfire.converter.opendss.syntax import Parameter
from pp_wildfire.errors import InputError
from pp_wildfire.io.text import decode

MOST_BYTES = 512 * 1024**2
MOST_COMMANDS = 2_000_000
_MOST_POINTS = 80_000_000  # a year of quarter hours for over 2,000 shapes
_MOST_DEPTH = 50
# Of lines and their codes, by label. The engine forgets the first three when an impedance
# follows, and takes most of its own linetypes for "oh".
_REMEMBERED = ("units", "linecode", "like", "linetype")
_VARIABLE = re.compile(r"(?<![^\s,|=.])@[^\s,|=.^]+")


class Vocabulary(NamedTuple):
    """The engine's names, in lower case and in its own order, which settles abbreviations."""

    commands: list[str]
    options: list[str]
    properties: dict[str, list[str]]  # by class
    number: Callable[[str], float]  # what it makes of a value, which may be a formula


class Command(NamedTuple):
    text: str
    place: str  # file and line
    skipped: bool


@dataclass
class Script:
    commands: list[Command] = field(default_factory=list)
    data: dict[str, bytes] = field(default_factory=dict)  # by the name that the commands use
    reached: list[Path] = field(default_factory=list)
    stated: dict[str, dict[str, str]] = field(default_factory=dict)
    options: set[str] = field(default_factory=set)  # those that the master sets itself

    def files(self, master: str) -> dict[str, bytes]:
        """A folder from which the same script is read again."""
        return {master: "\n".join(each.text for each in self.commands).encode()} | self.data


def read_script(master: Path, vocabulary: Vocabulary, *, confined: bool = False) -> Script:
    """With `confined`, the master may reach only the files in its own folder."""
    reader = _ScriptReader(master.parent, vocabulary, confined)
    try:
        reader.read(master, 0)
    except (InputError, OSError) as error:
        raise InputError(f"{error} {reader.place}".strip()) from None
    return reader.script


class _ScriptReader:
    def __init__(self, folder: Path, vocabulary: Vocabulary, confined: bool) -> None:
        self.script, self.place = Script(), ""
        self._folder, self._root = folder, folder.resolve() if confined else None
        self._words = vocabulary
        self._variables: dict[str, str] = {}
        self._copies: dict[Path, str] = {}
        self._kind = self._name = ""  # of the object that "~" continues
        self._bytes = self._count = 0
        self._points = 0.0

    def read(self, path: Path, depth: int) -> None:
        if depth > _MOST_DEPTH:
            raise InputError(f"{path.name} redirects to itself. Take that command out.")
        self._folder = path.parent
        for number, parameters in syntax.commands(self._text(path)):
            self.place = f'[file: "{path}", line: {number}]'
            self._count += 1
            if self._count > MOST_COMMANDS:
                raise InputError(f"There are over {MOST_COMMANDS:,} commands. Split the model.")
            if self._variables:
                parameters = [(name, self._expanded(value)) for name, value in parameters]
            self._command(parameters, depth)

    def _command(self, parameters: list[Parameter], depth: int) -> None:
        (name, word), *rest = parameters
        if name:  # line.a.length=2, a.length=2 or length=2
            target, _, own = name.rpartition(".")
            self._edit("edit", target, [(own, word), *rest])
            return
        verb = syntax.in_full(word.lower(), self._words.commands)
        first = rest[0][1] if rest else ""
        if verb in ("new", "edit", "batchedit", "select"):
            if not first:
                raise InputError(f"{word} names no object. Add its class and name.")
            self._edit(verb, first, [] if verb == "select" else rest[1:])
        elif verb in ("more", "m", "~"):
            self._edit("edit", "", rest)
        elif verb in ("set", "solve"):
            self._set(verb, rest)
        elif verb in ("redirect", "compile"):
            folder, path = self._folder, self._find(first, "", ".dss")
            self.read(path, depth + 1)
            self._folder = folder if verb == "redirect" else path.parent
        elif verb == "cd":
            self._folder = self._locate(first)
        elif verb == "var":
            self._variables |= dict(rest)
        elif verb in guards.COORDINATE_FILES:
            self._add([("", verb), ("", self._copy(first, text=True))])
        elif verb in (*guards.BUILDING_COMMANDS, "clearall"):
            self._add([("", verb.replace("clearall", "clear")), *self._with_copies(rest)])
        else:  # the engine has its own message for a word that it does not know
            self._add([("", verb)], skipped=verb in self._words.commands)

    def _select(self, target: str) -> str:
        kind, dot, name = target.partition(".")
        if target:
            self._kind, self._name = (kind.lower(), name) if dot else (self._kind, target)
        if self._kind not in (*self._words.properties, "circuit"):
            raise InputError(f'Object Type "{self._kind}" not found. Correct it.')
        return f"{self._kind}.{self._name}"

    def _edit(self, verb: str, target: str, parameters: list[Parameter]) -> None:
        head = [("", verb), ("", self._select(target))]
        if (verb, self._kind) == ("new", "circuit"):
            self._select("vsource.source")
            self.script.stated, self.script.options = {}, set()
        known = self._words.properties.get(self._kind, [])
        if self._kind in ("line", "linecode"):
            stated = self.script.stated.setdefault(f"{self._kind}.{self._name.lower()}", {})
            for word, value in parameters:
                if word[:1] in ("u", "l") and (name := syntax.in_full(word, known)) in _REMEMBERED:
                    stated[name] = value.lower()
        if self._kind == "generator":
            self._remember_size(parameters, known)
        if not guards.GUARDED_PROPERTIES.isdisjoint(known):
            parameters = [
                (name, self._copy(value) if name in guards.FILE_PROPERTIES else value)
                for name, value in syntax.by_name(parameters, known)
                if guards.allows_property(self._kind, name, value)
            ]
            for count in (value for name, value in parameters if name in ("npts", "numharm")):
                self._spend_points(self._words.number(count))
        self._add(head + self._with_copies(parameters))

    def _remember_size(self, parameters: list[Parameter], known: list[str]) -> None:
        """A generator has no rating in kW, and a master idles it by setting its kW to 0."""
        stated = self.script.stated.setdefault(f"generator.{self._name.lower()}", {})
        for name, value in syntax.by_name(parameters, known):
            if name in ("kw", "kva", "mva"):
                stated[name] = str(max(self._words.number(value), float(stated.get(name, 0))))

    def _set(self, verb: str, parameters: list[Parameter]) -> None:
        kept = []
        for name, value in syntax.by_name(parameters, self._words.options):
            if name == "datapath":
                self._folder = self._locate(value)
            elif name in ("class", "type"):
                self._kind = value.lower()
            elif name in ("object", "element"):
                self._select(value)
            elif guards.allows_option(name, value):
                kept.append((name, value))
                self.script.options.add(name)
            else:
                self._add([("", "set"), (name, value)], skipped=True)
        if kept:
            self._add([("", "set"), *self._with_copies(kept)])
        if verb == "solve":
            self._add([("", verb)])

    def _add(self, parameters: list[Parameter], skipped: bool = False) -> None:
        self.script.commands.append(Command(syntax.join(parameters), self.place, skipped))

    def _expanded(self, value: str) -> str:
        def lookup(match: re.Match[str]) -> str:
            self._spend(len(text := self._variables.get(match[0].lower(), match[0])))
            return text

        return _VARIABLE.sub(lookup, value)

    def _with_copies(self, parameters: list[Parameter]) -> list[Parameter]:
        return [(name, self._array(value) if "=" in value else value) for name, value in parameters]

    def _array(self, value: str) -> str:
        """An array may come from a file, as in mult=(file=summer.csv, column=2)."""
        parts = syntax.split(value)
        copied = [
            (name, self._copy(text) if _names_a_file(name) else text)
            for name, text in self._with_copies(parts)
        ]
        return value if copied == parts else syntax.join(copied)

    def _copy(self, name: str, text: bool = False) -> str:
        path = self._find(name, "")
        if path not in self._copies:
            self._copies[path] = f"{len(self._copies)}.{'xy' if text else 'data'}"
            content = self._text(path).encode() if text else self._content(path)
            self.script.data[self._copies[path]] = content
        return self._copies[path]

    def _find(self, name: str, *endings: str) -> Path:
        for path in (self._locate(name + ending) for ending in endings):
            if path.is_file():
                return path
        raise InputError(f'File not found: "{name}". Put it there, or correct the name.')

    def _locate(self, name: str) -> Path:
        """Most models are written on Windows, with backslashes and in any letter case."""
        path = self._folder
        for part in Path(name.replace("\\", "/")).parts:
            if not (path / part).exists() and path.is_dir():
                alike = (each.name for each in path.iterdir() if each.name.lower() == part.lower())
                part = min(alike, default=part)
            path /= part
            if self._root and not path.resolve().is_relative_to(self._root):
                raise InputError(f'"{name}" is outside the circuit. Read the master again.')
        return path

    def _content(self, path: Path) -> bytes:
        self._spend(path.stat().st_size)
        self.script.reached.append(path)
        return path.read_bytes()

    def _text(self, path: Path) -> str:
        """OpenDSS's editor leaves a null byte at the end of a file's last line."""
        return decode(
            re.sub(rb"(?<=[^\0]{2})\0(?=[\r\n]|\Z)(?!.\0)", b"", self._content(path)), path
        )

    def _spend_points(self, count: float) -> None:
        """The engine takes the memory for them at once, whatever the data hold."""
        self._points += max(count, 0)
        if not self._points <= _MOST_POINTS:
            raise InputError(
                f"With {self._kind}.{self._name}, the load shapes and curves have over "
                f"{_MOST_POINTS:,} points. Shorten them, or give them a longer interval."
            )

    def _spend(self, size: int) -> None:
        self._bytes += size
        if self._bytes > MOST_BYTES:
            raise InputError(
                f"The model is larger than {MOST_BYTES // 1024**2} MiB. Leave out its load shapes, "
                "which a snapshot does not use, or split it by substation."
            )


def _names_a_file(name: str) -> bool:
    """OpenDSS compares only as many letters as the shorter word has."""
    return name == "file" or any(
        name and name[:7] == word[: len(name)] for word in ("dblfile", "sngfile")
    )
