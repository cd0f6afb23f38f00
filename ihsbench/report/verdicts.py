"""A verdict on each claim of each study, from the folder that has most evidence for it."""

from dataclasses import dataclass

from ihsbench.studies import STUDIES
from ihsbench.studies.claims import Claim, Finding
from ihsbench.studies.results import Results


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    verdict: str  # "holds", "does not hold" or "not measured"
    ours: str  # our measurement
    basis: str  # where it comes from, or what is needed


def all_claims() -> list[Claim]:
    claims = [claim for study in STUDIES.values() for claim in study.claims]
    return sorted(claims, key=lambda claim: claim.number)


def verdicts(everything: list[Results]) -> list[Verdict]:
    return [_verdict(claim, everything) for claim in all_claims()]


def _verdict(claim: Claim, everything: list[Results]) -> Verdict:
    found = []
    for results in everything:
        if finding := claim.judge(results):
            found.append((finding, results.name))
    if not found:
        return Verdict(claim, "not measured", "–", f"needs {claim.needs}")
    best, folder = max(found, key=lambda pair: _evidence(pair[0]))
    verdict = "holds" if best.holds else "does not hold"
    return Verdict(claim, verdict, best.ours, f"{', '.join(best.datasets)}, in {folder}")


def _evidence(finding: Finding) -> tuple[int, int]:
    return len(finding.datasets), finding.row_count
