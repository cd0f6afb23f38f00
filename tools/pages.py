"""The results that the README and the docs quote. Each stands in a <!-- block --> of its page."""

import re
from collections import Counter
from pathlib import Path

from ihsbench.bench.experiments.entries import ESTIMATOR
from ihsbench.bench.report import summary, verdicts
from ihsbench.bench.studies import overview, shortcuts, speed
from ihsbench.bench.studies.lead import LOSES, TIES, WINS, Contest, Lead
from ihsbench.bench.studies.results import Results
from ihsbench.files import markdown_table
from ihsbench.units import listed, span, times

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT / "results" / "published"
WORST = 3  # losses to show, on real data and on synthetic


def speeds(everything: list[Results], experiment: str = "speed") -> list[Contest]:
    """With our largest lead first."""
    own = (each for each in everything if each.config.experiment == experiment)
    return sorted((x for each in own for x in speed.contests(each)), key=lambda x: -x.lead.ratio)


def over_glmnet(contests: list[Contest]) -> list[tuple[Contest, Lead]]:
    """Each contest in which glmnet was timed to its end, and our lead over it."""
    sides = {ESTIMATOR: True, "glmnet": False}
    leads = (Lead.of(x.panel.rows, x.panel.rows.method.map(sides), 0.1) for x in contests)
    return [(contest, lead) for contest, lead in zip(contests, leads, strict=True) if lead]


def tally(contests: list[Contest]) -> str:
    """As in "won 5 by 1.2 to 3.8×, tied 3 and lost 18 by 1.3 to 40×"."""
    parts = []
    for word, outcome in {"won": WINS, "tied": TIES, "lost": LOSES}.items():
        if own := [x.lead for x in contests if x.lead.outcome == outcome]:
            margins = (margin for lead in own for margin in lead.margins)
            parts.append(f"{word} {len(own)}" + f" by {span(margins)}" * (outcome != TIES))
    return listed(parts) if parts else "ran none"


def headlines(contests: list[Contest], first_calls: list[Contest]) -> str:
    choices = over_glmnet(contests)
    ratios = [ratio for _, lead in choices for ratio in lead.ratios]
    fits = [x for x in contests if x.is_real and "folds" not in x.panel.work]
    return (
        f"- **Choosing λ** for classes and counts: {span(ratios)} `cv.glmnet`'s speed, on "
        f"{len(choices)} datasets.\n"
        f"- **One fit** of real data, against the best rival: we {tally(fits)}.\n"
        f"- **The first call** in a new process, imports included: we {tally(first_calls)}."
    )


def choosing(contests: list[Contest]) -> str:
    rows = [
        [
            x.name.replace(" lasso by 5 folds", ""),
            span(lead.ratios),
            "" if x.against == "glmnet" else f"{x.against}: {span(x.lead.ratios)}",
        ]
        for x, lead in sorted(over_glmnet(contests), key=lambda pair: -pair[1].ratio)
    ]
    return markdown_table(
        ["LASSO on", "our speed over cv.glmnet's", "over a quicker rival's"], rows
    )


def gains(everything: list[Results]) -> str:
    own = (each for each in everything if each.config.experiment == "shortcuts")
    rows = []
    for panel, target in ((panel, each.target) for each in own for panel in each.panels):
        found = shortcuts.gains(panel, target)
        cells = [span(found[x].lead.ratios) if x in found else "" for x in shortcuts.GAINS]
        rows.append([f"{panel.dataset}, {panel.work.split()[0]}{panel.sample}", *cells])
    return markdown_table(["LASSO on", *shortcuts.GAINS], rows)


def worst(contests: list[Contest]) -> str:
    """No more than one for each shape of data."""
    by_shape = {(x.panel.rows.n.max(), x.panel.rows.d.max()): x for x in contests}
    losses = [x for x in by_shape.values() if x.lead.outcome == LOSES]
    losses.sort(key=lambda x: x.lead.ratio)
    real, synthetic = ([x for x in losses if x.is_real == kind][:WORST] for kind in (True, False))
    rows = [[x.name, x.against, x.lead.margin] for x in real + synthetic]
    return markdown_table(["work", "best rival", "faster by"], rows)


def speed_table(contests: list[Contest]) -> str:
    rows = [[x.name, x.against, str(x.lead), speed.target_met(x)] for x in contests]
    return markdown_table(["work", "best rival", "we are", "aim"], rows)


def payoff(races: list[Contest]) -> str:
    count = Counter(race.lead.outcome for race in races)
    wins = [race for race in races if race.lead.outcome == WINS]
    where = ""
    if wins:
        names = [name for name, _ in Counter(x.panel.dataset for x in wins).most_common()]
        where = f" It won on {listed(names)}, by {span(r for x in wins for r in x.lead.ratios)}."
    return (
        f"Of {len(races)} races on real data, sketching won {count[WINS]}, tied {count[TIES]} and "
        f"lost {count[LOSES]}.{where}"
    )


def race_table(races: list[Contest]) -> str:
    rows = [[x.name, x.against, str(x.lead)] for x in sorted(races, key=lambda x: -x.lead.ratio)]
    return markdown_table(["race", "best method with no sketch", "sketching is"], rows)


def in_short(grid: verdicts.Grid) -> list[str]:
    """A claim, with each baseline's range over datasets and runs, and how often the claim held."""
    claim, by_verdict = grid.claim, {}
    for row in grid.measured:
        values = span(row.values, lambda value: times(value).replace("×", claim.unit))
        by_verdict.setdefault(row.overall, []).append(f"{row.baseline} {values} ({row.tally})")
    parts = [f"{verdict.capitalize()}: {', '.join(rows)}." for verdict, rows in by_verdict.items()]
    return [claim.name, claim.quantity, claim.test, " ".join(parts) or "Not measured."]


def origins(everything: list[Results]) -> str:
    """Which code and machine each config's runs come from."""
    names: dict[tuple[str, ...], list[str]] = {}
    for each in everything:
        machines = listed(sorted(set(map(str, each.record.machines.values()))))
        commits = {x.commit or "unknown" for run in each.runs for x in run.record.software}
        key = str(len(each.runs)), listed(commit[:7] for commit in sorted(commits)), machines
        names.setdefault(key, []).append(each.runs[0].folder.parent.name)
    rows = [[", ".join(own), *key] for key, own in names.items()]
    return markdown_table(["configs", "runs", "commit", "machine"], rows)


def texts(everything: list[Results]) -> dict[Path, str]:
    """What verdicts.csv should hold, and each page that has a block."""
    grids, contests = verdicts.grids(everything), speeds(everything)
    races, first_calls = overview.sketching_contests(everything), speeds(everything, "first-call")
    answers = [f"- **{question}** {text}" for question, text in summary.answers(grids)]
    header = ["claim", "measure", "needs", "verdict, by baseline (datasets on which it held)"]
    blocks = {
        "answers": "\n".join([*answers, "", summary.coverage(grids)]),
        "verdicts": markdown_table(header, [in_short(x) for x in grids if not x.claim.is_finding]),
        "payoff": payoff(races),
        "races": race_table(races),
        "headlines": headlines(contests, first_calls),
        "choosing": choosing(contests),
        "gains": gains(everything),
        "worst": worst(contests),
        "real": speed_table([each for each in contests if each.is_real]),
        "synthetic": speed_table([each for each in contests if not each.is_real]),
        "first_calls": speed_table(first_calls),
        "origins": origins(everything),
    }
    return {PUBLISHED / verdicts.FILE: verdicts.as_csv(grids)} | {
        page: re.sub(
            r"<!-- (\w+) -->\n.*?<!-- end -->",
            lambda found: f"<!-- {found[1]} -->\n{blocks[found[1]]}\n<!-- end -->",
            page.read_text(encoding="utf-8"),
            flags=re.DOTALL,
        )
        for page in (ROOT / "README.md", PUBLISHED / "README.md", *ROOT.glob("docs/*.md"))
    }
