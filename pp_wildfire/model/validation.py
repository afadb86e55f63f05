"""Arguments are checked by pydantic. This module holds the common rules, and words the errors."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cache, cached_property, wraps
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, dataclass_transform, get_args

import pydantic
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError
from pydantic_core import CoreSchema, core_schema

from pp_wildfire.errors import raise_problems, suggest

_Class = TypeVar("_Class", bound=type)


class Must:
    """A pydantic type, and what a value of it must be, in the words of an error."""

    def __init__(self, what: str, kind: Any, *rules: Any) -> None:
        self.what, self.kind = what, Annotated[kind, *rules] if rules else kind

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        schema = handler.generate_schema(self.kind)
        if type(None) in get_args(source):
            schema = core_schema.nullable_schema(schema)
        return core_schema.custom_error_schema(schema, "must", custom_error_message=self.what)

    @cached_property
    def adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(Annotated[Any, self])


# Strict types refuse True and "1" as numbers, but NumPy's scalars too.
_FROM_NUMPY = BeforeValidator(lambda x: x.item() if getattr(x, "shape", None) == () else x)
_AS_WORD = BeforeValidator(lambda x: x.strip().lower() if isinstance(x, str) else x)
FLAG = Must("True or False", Literal[False, True, 0, 1], _FROM_NUMPY, pydantic.AfterValidator(bool))


@cache
def number(least: float = 0.0, *, above: bool = False, most: float = 1e9) -> Must:
    """A finite number in a range."""
    start = "above" if above else "of at least"
    lower = Field(gt=least) if above else Field(ge=least)
    limits = Field(strict=True, allow_inf_nan=False, le=most)
    what = f"a number {start} {least:g} and at most {most:g}"
    return Must(what, float, lower, limits, _FROM_NUMPY)


@cache
def whole_number(least: int = 0, *, most: int | None = None) -> Must:
    """A count."""
    end = "" if most is None else f" and at most {most:,}"
    limits = Field(strict=True, ge=least, le=most)
    return Must(f"a whole number of at least {least}{end}", int, limits, _FROM_NUMPY)


def one_of(*choices: str) -> Must:
    """One of some words, in any letter case."""
    return Must("one of " + ", ".join(map(repr, choices)), Literal[choices], _AS_WORD)


def list_of(item: Must, what: str, *rules: Any) -> Must:
    """Any iterable but text and mappings, as a tuple."""
    return Must(what, tuple[item.kind, ...], *rules)  # type: ignore[name-defined]


def worded(error: ValidationError, where: str = "", known: Any = ()) -> Iterator[str]:
    """A sentence for each fault. `where` is the name or table that was checked."""
    for each in error.errors():
        name = ".".join(str(part) for part in (where, *each["loc"]) if part != "")
        if each["type"] == "unexpected_keyword_argument":
            key = each["loc"][-1]
            start = f"{where} has an unknown key" if where else "There is no option"
            yield f"{start} {key!r}.{suggest(key, known)}"
        elif each["type"] == "must":
            yield f"{name} must be {each['msg']}, not {each['input']!r}."
        else:
            yield f"{name}: {each['msg']}."


def checked(name: str, value: Any, must: Must, problems: list[str]) -> Any:
    """The tidied value. If it fails its check, a problem is noted and the result is None."""
    try:
        return must.adapter.validate_python(value)
    except ValidationError as error:
        problems += worded(error, name)
        return None


class Argument(NamedTuple):
    """A field of a validated class, for its flag and its row in the manual."""

    default: Any
    help: str
    kind: Callable[[str], Any]  # reads the flag


def arguments_of(cls: Any) -> dict[str, Argument]:
    """The fields whose `Annotated` type ends in a help text."""
    found = {}
    for each in dataclasses.fields(cls):
        if (parts := get_args(each.type)) and isinstance(parts[-1], str):
            kinds = get_args(parts[0]) or parts[:1]
            kind = kinds[0] if kinds[0] in (float, int) else str
            found[each.name] = Argument(each.default, parts[-1], kind)
    return found


@dataclass_transform(frozen_default=True)
def validated(cls: _Class) -> _Class:
    """A frozen pydantic dataclass that raises one `InputError` for all its faults.

    Once each field is valid, the class's `conflicts`, if it has that method, yields those between
    fields. A class with the `InitVar` `given` finds there the keywords of its first call, which
    `dataclasses.replace` hands on.
    """
    config = pydantic.ConfigDict(extra="forbid")
    made: Any = pydantic.dataclasses.dataclass(cls, frozen=True, config=config)
    validate = made.__init__

    @wraps(validate)
    def __init__(self: Any, /, *values: Any, **given: Any) -> None:
        try:
            validate(self, *values, **given)
        except ValidationError as error:
            problems = list(worded(error, known=[each.name for each in dataclasses.fields(made)]))
        else:
            if hasattr(made, "given"):
                vars(self)["given"] = given.get("given", frozenset(given))
            problems = list(getattr(self, "conflicts", tuple)())
        raise_problems(problems)

    made.__init__ = __init__
    return made
