import click

from ihsbench.cli import shared
from ihsbench.errors import DatasetUnavailable, Failure

OTHERS = [
    ["digits", "1,797 × 64", "no download", "Alpaydin and Kaynak, bundled with scikit-learn"],
    ["specular-like", "477,976 × 50", "no download", "synthetic, of Specular's shape and density"],
    ["year-like", "515,345 × 90", "no download", "synthetic, of YearPredictionMSD's shape"],
    ["gaussian:n=N,d=D", "any", "no download", "synthetic; also density, correlation, noise, spikes, seed"],
    ["openml:ID", "", "on demand", "OpenML"],
    ["suitesparse:GROUP/NAME", "", "on demand", "SuiteSparse Matrix Collection"],
]


@click.command("datasets")
def command() -> None:
    """List the datasets, and which of them are cached."""
    from ihsbench.datasets import cache, catalogue
    from ihsbench.report.summaries import Summary

    rows = [
        [
            name,
            "{:,} × {:,}".format(*e.shape),
            "cached" if cache.parsed_path(name).exists() else "not fetched",
            e.credit,
        ]
        for name, e in catalogue.PAPER.items()
    ]
    shared.show(Summary(f"The cache is {cache.data_dir()}", ["name", "shape", "state", "source"], rows + OTHERS, 4))


@click.command("fetch")
@click.argument("names", nargs=-1)
def fetch(names: tuple[str, ...]) -> None:
    """Download, verify and cache datasets; by default the paper's six."""
    from ihsbench.datasets import catalogue
    from ihsbench.datasets.sources import find

    troubles = []
    for source in [find(name) for name in names or catalogue.PAPER]:
        try:
            click.echo("{}: {:,} × {:,}".format(source.label, *source.load().A.shape))
        except DatasetUnavailable as error:
            troubles.append(str(error))
    if troubles:
        raise Failure("\n".join(troubles))
