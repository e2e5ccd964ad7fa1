"""A model with the same fields as another, less its lists."""

import operator
from functools import cache, reduce
from types import UnionType
from typing import Any, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, create_model


@cache
def without_lists(model: type[BaseModel]) -> type[BaseModel]:
    """It is validated from an instance of `model`."""
    model.model_rebuild()
    fields: dict[str, Any] = {
        name: (_brief(field.annotation), Field(description=field.description, serialization_alias=field.alias))
        for name, field in model.model_fields.items()
        if not any(get_origin(choice) in (list, tuple) for choice in _choices(field.annotation))
    }
    config = ConfigDict(from_attributes=True, frozen=True)
    return create_model(f"{model.__name__}InBrief", __config__=config, __doc__=model.__doc__, **fields)


def _choices(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _brief(annotation: Any) -> Any:
    choices = (without_lists(each) if _is_model(each) else each for each in _choices(annotation))
    return reduce(operator.or_, choices)


def _is_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and get_origin(annotation) is None and issubclass(annotation, BaseModel)
