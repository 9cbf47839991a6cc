"""The types of the keys that users write, and the base of every section of keys."""

from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from stressgrid.errors import suggest


def as_list(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _whole(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


T = TypeVar("T")
Many = Annotated[list[T], BeforeValidator(as_list), Field(min_length=1)]
Whole = Annotated[int, BeforeValidator(_whole)]
Number = Annotated[float, Field(allow_inf_nan=False)]
Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Rate = Annotated[float, Field(ge=0, le=1)]
Shift = Annotated[float, Field(ge=-1, le=1)]
BelowOne = Annotated[float, Field(ge=0, lt=1)]
Probability = Annotated[float, Field(gt=0, lt=1)]
FactorValue = Annotated[float, Field(ge=-38, le=38)]
Freedom = Annotated[float, Field(ge=2)]
BySector: TypeAlias = T | dict[str, T]


class Section(BaseModel):
    """Each field is a key, and the docstring below the field is its entry in the reference."""

    model_config = ConfigDict(extra="forbid", strict=True, ser_json_inf_nan="constants")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and (unknown := [key for key in given if key not in cls.model_fields]):
            raise ValueError(" ".join(f'unknown key "{key}". {suggest(key, cls.model_fields)}' for key in unknown))
        return given
