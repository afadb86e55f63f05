"""The errors that users catch, and the wording that they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names each element concerned, and the cure."""

    problems: tuple[str, ...] = ()  # if the message lists several


class NoPlanError(RuntimeError):
    """No plan is admissible, or none was found in time. The message says which."""

    timed_out = False


def name_some(items: Iterable[object], most: int = 12) -> str:
    """Join the items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def suggest(name: object, known: Iterable[str]) -> str:
    """Return ' Did you mean ...?' for a misspelled name, or nothing."""
    close = get_close_matches(str(name), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def raise_problems(problems: Iterable[str]) -> None:
    """Raise one error for all the problems, so that the user mends them in one pass."""
    found = list(problems)
    if len(found) == 1:
        raise InputError(found[0])
    if found:
        error = InputError(f"{len(found)} problems in the input:\n- " + "\n- ".join(found))
        error.problems = tuple(found)
        raise error


@contextmanager
def gathering(problems: list[str], prefix: str = "") -> Iterator[None]:
    """Note the block's problems and go on, so that `raise_problems` can name them all."""
    try:
        yield
    except InputError as error:
        problems += [prefix + each for each in error.problems or [str(error)]]
