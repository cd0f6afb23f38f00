"""A table from names to things that are imported on first use.

Sketches, methods, problems and studies are each listed in one such table, in their package's
`__init__`. Listing the names imports nothing, so the command line can show them at once.
"""

import pkgutil
from collections.abc import Iterator, Mapping
from typing import TypeVar

from ihsbench.errors import unknown

T = TypeVar("T")


class Registry(Mapping[str, T]):
    """`homes` maps each name to a "module:attribute" within `package`. `what` is for messages."""

    def __init__(self, what: str, package: str, homes: dict[str, str]) -> None:
        self.what = what
        self.homes = {name: f"{package}.{home}" for name, home in homes.items()}

    def __getitem__(self, name: str) -> T:
        return pkgutil.resolve_name(self.homes[name])

    def __contains__(self, name: object) -> bool:
        return name in self.homes

    def __iter__(self) -> Iterator[str]:
        return iter(self.homes)

    def __len__(self) -> int:
        return len(self.homes)

    def spelling(self, given: object) -> str:
        """The listed name that `given` stands for, in any letter case. Raises if there is none."""
        name = str(given).lower()
        if name not in self:
            raise unknown(self.what, given, self)
        return name
