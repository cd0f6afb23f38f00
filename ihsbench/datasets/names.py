"""Find a column by the name that a user gives for it."""

import re
import unicodedata
from collections.abc import Sequence

from ihsbench.errors import InputError, unknown


def locate(wanted: str, names: Sequence[str], what: str = "column") -> int:
    """The index of a column, given its exact name, its name loosely, or its position from 1."""
    found = [j for j, name in enumerate(names) if name == wanted]
    if not found:
        found = [j for j, name in enumerate(names) if loosely(name) == loosely(wanted)]
    if len(found) > 1:
        positions = [j + 1 for j in found]
        raise InputError(f"{wanted!r} fits the columns {positions}. Give the position of one.")
    if found:
        return found[0]
    if re.fullmatch(r"-?[1-9]\d*", wanted) and abs(int(wanted)) <= len(names):
        position = int(wanted)
        return position - 1 if position > 0 else len(names) + position
    raise unknown(what, wanted, names)


def loosely(name: str) -> str:
    """A name without its case, spaces and punctuation, so that other spellings of it match."""
    return re.sub(r"[\s_.-]+|^# (?=.)", "", unicodedata.normalize("NFKC", name).casefold())
