"""The configs that ship with the package."""

from pathlib import Path

from ihsbench import terminal
from ihsbench.datasets.cache import checkout
from ihsbench.errors import unknown

FOLDER = (checkout() or Path(__file__).parents[2]) / "configs"  # A wheel has them too.


def paths() -> dict[str, Path]:
    """Each config's file by its name. The speed targets, in a folder of their own, come last."""
    return {
        path.stem: path
        for pattern in ("*.yaml", "*/*.yaml")
        for path in sorted(FOLDER.glob(pattern))
    }


def path_of(name: str) -> Path:
    stem = name.lower().removesuffix(".yaml")
    if stem not in paths():
        raise unknown("config", name, paths())
    return paths()[stem]


def located(path: Path) -> Path:
    """The file at this path or, if there is none, the bundled config of its name."""
    if path.parts[:1] == ("configs",) and path.stem in paths() and not path.exists():
        terminal.note(f"Note: there is no file {path} here, so the bundled {path.stem} is run.")
        return path_of(path.stem)
    is_bare_name = len(path.parts) == 1 and (not path.suffix or path.stem in paths())
    return path_of(path.name) if is_bare_name and not path.is_file() else path
