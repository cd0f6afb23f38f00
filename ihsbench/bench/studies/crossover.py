"""Where sketching beats the solvers that do not sketch. Its trials are those of `convergence`."""

from __future__ import annotations

from dataclasses import replace

from ihsbench.bench.studies import convergence, overview, race, style
from ihsbench.bench.studies.lead import WINS, Contest, Lead
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import Figures, View
from ihsbench.datasets.sources import SYNTHETIC
from ihsbench.datasets.synthetic import Design
from ihsbench.units import accuracy, listed, times

Map = dict[tuple[int, float], Lead]  # by columns and density


def _maps(results: Results) -> tuple[dict[str, Map], list[Contest]]:
    """A map of the Gaussian designs for each height and conditioning, by title; and the rest."""
    maps: dict[str, Map] = {}
    others = []
    for contest in filter(None, (race.contest(panel, results.target) for panel in results.panels)):
        kind, _, parameters = contest.panel.dataset.removesuffix(SYNTHETIC).partition(":")
        if kind == "gaussian":
            design = Design.parse(parameters)
            title = f"{contest.panel.work}, n = {contest.panel.rows.n.max():,.0f}"
            title += f", condition number {design.condition:.0e}" * (design.condition > 1)
            cells = maps.setdefault(title, {})
            if cells.setdefault((design.d, design.density), contest.lead) is contest.lead:
                continue
        others.append(contest)
    return maps, others


def figures(results: Results, view: View) -> Figures:
    maps, others = _maps(results)
    if maps:
        most = max(len({density for _, density in cells}) for cells in maps.values())
        figure, places = style.panels(len(maps), narrowest=3.0, height=0.65 + 0.35 * most)
        for (title, cells), axes in zip(maps.items(), places, strict=True):
            _draw_map(axes, cells)
            axes.set(
                title=f"Speed-up from sketching: {title} (synthetic)",
                xlabel="columns, d",
                ylabel="density",
            )
        unsketched = listed(sorted(results.rows.method[results.rows.gamma == 0].unique()))
        caption = (
            f"The median time to an error of {accuracy(results.target)} of the best method with no "
            f"sketch ({unsketched}), over that of the best with one. It is only a bound where the "
            "loser ran out of time."
        )
        runs = f" Each figure is the median of {len(results.runs)} runs, which must agree on a win."
        yield "figure-crossover", style.finish(figure, caption + runs * bool(results.pooled))
    if others:
        yield "figure-crossover-real", overview.sketching_figure(others, results.target)


def _draw_map(axes: style.Axes, cells: Map) -> None:
    """A table with a cell for each design, coloured by who won."""
    widths, densities = (sorted(set(values)) for values in zip(*cells, strict=True))
    for outcome, colour in overview.COLOURS.items():
        axes.fill([], [], color=colour, alpha=0.4, linewidth=0, label=outcome)
    for (d, density), lead in cells.items():
        x, y = widths.index(d), densities.index(density)
        axes.bar(x, 0.94, 0.96, y - 0.47, color=overview.COLOURS[lead.outcome], alpha=0.4)
        bound = "over\n" if lead.ratio > 1 else "under\n"
        axes.text(x, y, bound * lead.is_bound + times(lead.ratio), ha="center", va="center")
    axes.set_xticks(range(len(widths)), [f"{d:,}" for d in widths])
    axes.set_yticks(range(len(densities)), [style.literal(f"{100 * x:g}%") for x in densities])
    axes.set(xlim=(-0.5, len(widths) - 0.5), ylim=(-0.5, len(densities) - 0.5), frame_on=False)
    axes.tick_params(length=0)
    axes.grid(False)


def advice(results: Results) -> list[str]:
    return [_where_it_pays(title, cells) for title, cells in _maps(results)[0].items()]


def _where_it_pays(title: str, cells: Map) -> str:
    wins = {place: lead.ratio for place, lead in cells.items() if lead.outcome == WINS}
    where = f"On synthetic data ({title}) of up to {max(cells)[0]:,} columns"
    if not wins:
        return f"{where}, do not sketch: sketching won none of {len(cells)} races."
    d, density = map(min, zip(*wins, strict=True))
    return (
        f"{where}, sketching won {len(wins)} of {len(cells)} races, by up to "
        f"{times(max(wins.values()))}. It needed at least {d:,} columns and a density of "
        f"{100 * density:g}%."
    )


STUDY = replace(
    convergence.STUDY,
    title="Where sketching pays",
    single_keys=("problem",),
    advice=advice,
    figures=figures,
    claims=(),
)
