"""The results file, which has a line of JSON for each round, and the table that they add up to."""

import json
import statistics
from collections import Counter

from tests.campaign.deck import DECK


def append(path, result):
    with path.open("a") as file:
        print(json.dumps(result), file=file)


def load(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def table(rounds):
    """Markdown. Only the faults of sound rounds count, and every failed round is named."""
    sound = [each for each in rounds if not each["problems"]]
    lines = _totals(sound) if any(each["volleys"] for each in sound) else []
    lines += [
        f"FAILED: round {each['seed']} (logs in {each['logs']}): {each['problems'][0][:300]}"
        for each in rounds
        if each["problems"]
    ]
    return "\n".join([*lines, f"{len(sound)} of {len(rounds)} rounds were sound."])


def _totals(rounds):
    volleys = [volley for each in rounds for volley in each["volleys"]]
    lines = [
        "| fault | struck | missed | recovery: median | worst | worst alone | longest silence |",
        "| --- |" + " --- |" * 6,
    ]
    for kind in DECK:
        hits = [volley for volley in volleys if kind in volley["struck"]]
        missed = sum(kind in volley["missed"] for volley in volleys)
        alone = [volley for volley in hits if volley["struck"] + volley["missed"] == [kind]]
        cells = (
            kind.replace("_", " "),
            len(hits),
            missed,
            _seconds(statistics.median, hits, "recovery"),
            _seconds(max, hits, "recovery"),
            _seconds(max, alone, "recovery"),
            _seconds(max, hits, "silence"),
        )
        lines.append(f"| {' | '.join(map(str, cells))} |")
    figures = Counter()
    for each in rounds:
        figures.update(each["figures"])
    lines += ["", *(f"{count:9,}  {name}" for name, count in figures.items()), ""]
    faults = sum(len(volley["struck"]) for volley in volleys)
    seconds, cpu = (sum(each[key] for each in rounds) for key in ("seconds", "cpu"))
    worst = max(volleys, key=lambda volley: volley["recovery"])
    return [
        *lines,
        f"{faults:,} faults struck in {seconds / 60:.1f} minutes, "
        f"{seconds / max(faults, 1):.1f} s and {cpu / max(faults, 1):.1f} s of CPU for each, "
        f"at {', '.join(sorted({each['commit'] for each in rounds}))}.",
        f"The worst recovery took {worst['recovery']:.1f} s, after: {', '.join(worst['struck'])}.",
    ]


def _seconds(summary, volleys, key):
    return f"{summary([volley[key] for volley in volleys]):.1f}" if volleys else ""
