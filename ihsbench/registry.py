"""A table from names to things that are imported on first use.

Sketches, solvers, formats and studies are each listed in one such table, in their package's
`__init__`. Listing the names imports nothing, so the command line can show them at once.
"""

import pkgutil
from collections.abc import Iterator, Mapping
from functools import cache
from typing import TypeVar

T = TypeVar("T")
_resolved = cache(pkgutil.resolve_name)


class Registry(Mapping[str, T]):
    """`homes` maps each name to a "module:attribute" within `package`."""

    def __init__(self, package: str, homes: dict[str, str]) -> None:
        self.homes = {name: f"{package}.{home}" for name, home in homes.items()}

    def __getitem__(self, name: str) -> T:
        return _resolved(self.homes[name])

    def __contains__(self, name: object) -> bool:
        return name in self.homes

    def __iter__(self) -> Iterator[str]:
        return iter(self.homes)

    def __len__(self) -> int:
        return len(self.homes)
