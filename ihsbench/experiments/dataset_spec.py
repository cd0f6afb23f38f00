"""One entry of a config's `datasets`."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, get_type_hints

from pydantic import ConfigDict, create_model, model_validator

from ihsbench.datasets.options import ReadOptions
from ihsbench.datasets.sources import Source, find
from ihsbench.datasets.synthetic import Design
from ihsbench.experiments.fields import Listed, Word
from ihsbench.validation import check_keys


def _reading_fields() -> dict[str, Any]:
    """The type and default of each field of `ReadOptions`, in the form that pydantic takes."""
    types, defaults = get_type_hints(ReadOptions), ReadOptions()
    found = {}
    for field in fields(ReadOptions):
        kind, default = types[field.name], getattr(defaults, field.name)
        if isinstance(default, tuple):
            kind = Annotated[kind, Listed]
        elif isinstance(default, str) and default.isalpha():  # one of a few words, not free text
            kind = Annotated[kind, Word]
        found[field.name] = (kind, default)
    return found


_NameAndOptions: Any = create_model("_NameAndOptions", name=(str, ...), **_reading_fields())


class DatasetSpec(_NameAndOptions):
    """A name or path. A mapping also takes reading options, or a Gaussian design's parameters."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _as_mapping(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {"name": given}
        given = {"name" if key == "path" else key: value for key, value in given.items()}
        if str(given.get("name")).lower() == "gaussian":
            parameters = [f"{key}={value}" for key, value in given.items() if key != "name"]
            return {"name": str(Design.parse(",".join(parameters)))}
        return check_keys(given, list(cls.model_fields))

    def source(self, base: Path) -> Source:
        """A path is relative to `base`."""
        options = {field.name: getattr(self, field.name) for field in fields(ReadOptions)}
        return find(self.name, ReadOptions(**options), base)
