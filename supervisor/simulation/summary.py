"""Scores in words and tables, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from supervisor.simulation.scoring import SECONDS_A_DAY, AttackOutcome, Score, pooled_rms
from supervisor.site import Site


@dataclass(frozen=True)
class Listing:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


def print_listings(listings: Sequence[Listing]) -> None:
    for listing in listings:
        lines = [listing.columns, *listing.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        print(listing.title)
        for line in lines:
            print("  " + "   ".join(map(str.ljust, line, widths)).rstrip())
        print()


def overall(site: Site, scores: Sequence[Score], samples: int) -> Listing:
    attacks = [attack for score in scores for attack in score.attacks]
    delays = [attack.delay for attack in attacks if attack.delay is not None]
    clears = [attack.time_to_clear for attack in attacks if attack.time_to_clear is not None]
    prompt = sum(delay <= site.window for delay in delays)
    healthy_days = sum(score.healthy_samples for score in scores) * site.sample_time_s / SECONDS_A_DAY
    healthy = pooled_rms([(score.healthy_rms_m, score.healthy_samples) for score in scores])
    attacked = pooled_rms([(score.attacked_rms_m, samples - score.healthy_samples) for score in scores])
    travel = sum(score.travel_m_per_gate_day for score in scores) / len(scores)
    outside = sum(score.samples_outside_limits for score in scores)
    # The general form's quantities need not be metres.
    unit = "" if site.system else " m"
    rows = [
        ("Attacks named", f"{len(delays)} of {len(attacks)}, {prompt} within {site.window} samples"),
        ("Delay, samples", _spread(delays)),
        ("Time to clear, samples", _spread(clears)),
        ("Innocent gates named in an attack", str(sum(score.innocent_alarms for score in scores))),
        ("False attack alarms", f"{sum(s.false_alarms for s in scores)} in {healthy_days:.3g} healthy days"),
        ("Other alarms", tally([score.other_alarms for score in scores])),
        ("Level RMS when healthy", "-" if healthy is None else f"{healthy:.3g}{unit}"),
        ("Level RMS under attack", "-" if attacked is None else f"{attacked:.3g}{unit}"),
        ("Samples with a level out of limits", f"{outside:,} of {samples * len(scores):,}"),
        ("Commanded travel per gate", f"{travel:.3g}{unit} a day"),
        ("Plans", tally([score.plans for score in scores])),
    ]
    return Listing("Scores", ("Figure", "Value"), rows)


def by_attack(scores: Sequence[Score]) -> Listing:
    """Every run has the same attacks, so each row sums one of them up over the runs."""
    rows = []
    for outcomes in zip(*(score.attacks for score in scores), strict=True):
        delays = [outcome.delay for outcome in outcomes if outcome.delay is not None]
        clears = [outcome.time_to_clear for outcome in outcomes if outcome.time_to_clear is not None]
        named = f"{len(delays)} of {len(outcomes)}"
        rows.append((outcomes[0].gate, _when(outcomes[0]), named, _spread(delays), _spread(clears)))
    return Listing("Attacks", ("Gate", "Samples", "Named in runs", "Delay", "Time to clear"), rows)


def _when(attack: AttackOutcome) -> str:
    return f"{attack.start} on" if attack.end is None else f"{attack.start}-{attack.end}"


def _spread(samples: Sequence[int]) -> str:
    if len(samples) < 2:
        return str(samples[0]) if samples else "-"
    return f"median {median(samples):g}, longest {max(samples)}"


def tally(counters: Sequence[Counter[str]]) -> str:
    total = sum(counters, Counter[str]())
    return ", ".join(f"{count} {name}" for name, count in total.most_common()) or "none"
