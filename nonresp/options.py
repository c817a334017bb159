"""Validated options. Python calls and analysis files share these models, and so their messages."""

from collections.abc import Iterable, Mapping
from inspect import Parameter, Signature
from typing import Annotated, Any, Literal, Self, TypeVar, dataclass_transform, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic._internal._model_construction import ModelMetaclass

from nonresp.errors import InputError, prefixed, quoted, suggestion


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Let one item stand for a list of one, and None for an empty list."""
    if value is None:
        return ()
    if isinstance(value, str | Mapping | BaseModel) or not isinstance(value, Iterable):
        return (value,)
    return tuple(value)


Item = TypeVar("Item")
Several = Annotated[tuple[Item, ...], BeforeValidator(as_tuple)]
Names = Several[str]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]


@dataclass_transform(frozen_default=True, field_specifiers=(Field, PrivateAttr))
class _Signed(ModelMetaclass):
    """A metaclass that shows editors and `inspect` the fields as positional arguments."""

    @property
    def __signature__(cls: Any) -> Signature:
        defaults = {
            name: Parameter.empty
            if field.is_required()
            else field.get_default(call_default_factory=True)
            for name, field in cls.model_fields.items()
        }
        kind = Parameter.POSITIONAL_OR_KEYWORD
        arguments = [Parameter(name, kind, default=value) for name, value in defaults.items()]
        return Signature(arguments, __validate_parameters__=False)

    @__signature__.setter
    def __signature__(cls, _: Any) -> None:
        """Ignore the signature that Pydantic sets, in which every field needs its keyword."""


class Options(BaseModel, metaclass=_Signed):
    """Immutable options that take arguments by position too, and fail with `InputError`."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @classmethod
    def of(cls, *values: Any, **named: Any) -> Self:
        """Call the constructor. Its own signature is typed for what is stored, not accepted."""
        return cls(*values, **named)

    def __init__(self, /, *values: Any, **named: Any) -> None:
        positional = dict(zip(type(self).model_fields, values, strict=False))
        if len(values) > len(positional) or positional.keys() & named.keys():
            raise InputError(f"{type(self).__name__} was given too many values. Name each option.")
        try:
            super().__init__(**positional, **named)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    def _check(self) -> None:
        """Stop if options that are each sound make no sense together."""

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self._check()
        return self

    @field_validator("*", mode="before")
    @classmethod
    def _in_any_case(cls, given: Any, info: ValidationInfo) -> Any:
        """Ignore letter case where the choices are fixed words, so that Total means total."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        if not isinstance(given, str) or str in get_args(annotation):
            return given
        alternatives = annotation, *get_args(annotation)
        literals = [kind for kind in alternatives if get_origin(kind) is Literal]
        is_choice = any(given.lower() in get_args(literal) for literal in literals)
        return given.lower() if is_choice else given

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise InputError(
                    f"'{key}' is not an option of {cls.__name__.lower()}. "
                    + suggestion(str(key), cls.model_fields)
                )
        return given


Kind = TypeVar("Kind", bound=Options)


def _explain(error: ValidationError) -> str:
    lines = []
    for problem in error.errors():
        place = ", ".join(
            f"item {part + 1}" if isinstance(part, int) else part for part in problem["loc"]
        )
        if problem["type"] == "value_error":
            reason = str(problem["ctx"]["error"])
        elif problem["type"] == "missing":
            reason = "this option is required."
        elif problem["type"] == "model_type":
            reason = f"expected keys with values, but got {problem['input']!r}."
        else:
            expected = problem["msg"].replace("Input should", "should", 1)
            reason = f"{expected}, but is {problem['input']!r}."
        lines.append(f"{place}: {reason}" if place else reason)
    return "\n".join(lines)


def choose(choice: Any, kinds: Mapping[str, type[Kind]], noun: str) -> Kind:
    """Build options from a kind's name, or from a mapping of that one name to its options."""
    if isinstance(choice, str):
        choice = {choice: None}
    if not isinstance(choice, Mapping) or len(choice) != 1:
        raise InputError(
            f"expected one {noun} with its options indented below it, but got {choice!r}. "
            f"Choose from {quoted(kinds, 20)}."
        )
    ((name, options),) = choice.items()
    if name not in kinds:
        raise InputError(f"'{name}' is not a {noun}. {suggestion(str(name), kinds)}")
    if not isinstance(options or {}, Mapping):
        raise InputError(f"the options of {name} must be keys with values, but are {options!r}.")
    with prefixed(name):
        return kinds[name](**options or {})
