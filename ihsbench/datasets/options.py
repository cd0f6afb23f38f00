"""The options that say how to read a file."""

from dataclasses import dataclass

from ihsbench.errors import InputError, unknown

CHOICES = {
    "missing": ("error", "drop", "mean"),
    "text": ("error", "drop", "encode"),
    "decimal": (None, ".", ","),
    "header": (None, True, False),
}


@dataclass(frozen=True)
class ReadOptions:
    """See `ihsbench.load`."""

    target: str | None = None
    drop: tuple[str, ...] = ()
    missing: str = "error"
    text: str = "error"
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in allowed:
                raise unknown(f"value of {name}", getattr(self, name), [str(a) for a in allowed if a is not None])

    def refuse(self, what: str, *allowed: str) -> None:
        """Raise if an option is set that means nothing for `what`."""
        for name, default in vars(ReadOptions()).items():
            if name not in allowed and getattr(self, name) != default:
                raise InputError(f"the option '{name}' does not apply to {what}. Leave it out.")
