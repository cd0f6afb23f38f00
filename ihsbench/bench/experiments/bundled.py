"""The configs that ship with the package."""

from pathlib import Path

from ihsbench.errors import unknown

FOLDER = Path(__file__).parents[2] / "configs"


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


def path_of(name: str) -> Path:
    stem = name.lower().removesuffix(".yaml")
    if stem not in names():
        raise unknown("config", name, names())
    return FOLDER / f"{stem}.yaml"


def located(path: Path) -> Path:
    """A file wins over a bundled config of its name. A folder, such as of results, does not."""
    is_bare_name = len(path.parts) == 1 and (not path.suffix or path.stem in names())
    return path_of(path.name) if is_bare_name and not path.is_file() else path


def question(name: str) -> str:
    """What the config is for, from its first line."""
    return path_of(name).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
