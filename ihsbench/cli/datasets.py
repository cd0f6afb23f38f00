import click

from ihsbench.cli import shared
from ihsbench.errors import DatasetUnavailable, Failure

_DESIGN_KEYS = "density, correlation, noise, spikes, condition, seed"
OTHERS = [
    ["digits", "1,797 × 64", "no download", "Alpaydin and Kaynak, bundled with scikit-learn"],
    ["specular-like", "477,976 × 50", "no download", "synthetic, of Specular's shape and density"],
    ["year-like", "515,345 × 90", "no download", "synthetic, of YearPredictionMSD's shape"],
    ["gaussian:n=N,d=D", "any", "no download", f"synthetic; also {_DESIGN_KEYS}"],
    ["openml:ID", "", "on demand", "OpenML"],
    ["suitesparse:GROUP/NAME", "", "on demand", "SuiteSparse Matrix Collection"],
]


@click.command("datasets")
def command() -> None:
    """List the datasets, and which of them are cached."""
    from ihsbench.datasets import cache, catalogue
    from ihsbench.studies.study import Summary

    rows = []
    for name, entry in catalogue.NAMED.items():
        state = "cached" if cache.parsed_path(name).exists() else "not fetched"
        rows.append([name, shared.shape_text(entry.shape), state, entry.credit])
    header = ["name", "shape", "state", "source"]
    shared.show(Summary(f"The cache is {cache.data_dir()}", header, rows + OTHERS, text_columns=4))


@click.command("fetch")
@click.argument("names", nargs=-1)
def fetch(names: tuple[str, ...]) -> None:
    """Download, verify and cache datasets; by default the paper's six."""
    from ihsbench.datasets import catalogue
    from ihsbench.datasets.sources import find

    troubles = []
    for source in [find(name) for name in names or catalogue.PAPER]:
        try:
            click.echo(f"{source.label}: {shared.shape_text(source.load().A.shape)}")
        except DatasetUnavailable as error:
            troubles.append(str(error))
    if troubles:
        raise Failure("\n".join(troubles))
