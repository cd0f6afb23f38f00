"""The configs that ship with the package."""

from pathlib import Path

from ihsbench import terminal
from ihsbench.datasets.cache import checkout
from ihsbench.errors import unknown

FOLDER = (checkout() or Path(__file__).parents[2]) / "configs"  # setup.py puts them in a wheel


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


def path_of(name: str) -> Path:
    stem = name.lower().removesuffix(".yaml")
    if stem not in names():
        raise unknown("config", name, names())
    return FOLDER / f"{stem}.yaml"


def located(path: Path) -> Path:
    """A file wins over a bundled config of its name. A folder, such as of results, does not."""
    if path.parent == Path("configs") and path.stem in names() and not path.exists():
        terminal.note(f"Note: there is no file {path} here, so the bundled {path.stem} is run.")
        return path_of(path.stem)
    is_bare_name = len(path.parts) == 1 and (not path.suffix or path.stem in names())
    return path_of(path.name) if is_bare_name and not path.is_file() else path


def question(name: str) -> str:
    """What the config is for, from its first line."""
    return path_of(name).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
