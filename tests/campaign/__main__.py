"""`make campaign`."""

import argparse
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from functools import partial

from consumer.stack import local_stack
from consumer.stack.processes import Workspace
from tests.campaign.faults import deal
from tests.campaign.plants import PLANTS, unnoticed
from tests.campaign.run import campaign

tell = partial(print, flush=True)


def play(stack, faults, seed, deadline, overrides):
    """One round, on new networks. Exits at the first that fails, and keeps its logs."""
    with Workspace() as workspace:
        tell(f"Round {seed}; the replicas' logs are in {workspace.folder}")
        outcome = campaign(stack, workspace, faults, seed, deadline, overrides, tell)
        problems = outcome.problems or [
            f"the verifier did not notice {name}"
            for item in outcome.evidence.items()
            for name in unnoticed(*item)
        ]
        if problems:
            kept = tempfile.mkdtemp(prefix="fieldwatch-campaign-")
            shutil.copytree(workspace.folder, kept, dirs_exist_ok=True)
            tell("", *problems[:50], sep="\n")
            sys.exit(f"FAILED. The logs are kept in {kept}")
    tell(f"Round {seed} is sound: {outcome.figures['estimates']:,} estimates")
    return outcome


def main():
    parser = argparse.ArgumentParser(prog="make campaign", description="Run the fault campaign.")
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=90, help="begin no fault after this")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    if options.faults < 1:
        parser.error("--faults must be at least 1")

    began, overrides = time.monotonic(), [f"--set={each}" for each in options.set]
    deadline = began + 60 * options.minutes
    with local_stack(tell) as stack:
        outcomes = [
            play(stack, faults, f"{options.seed}.{number}", deadline, overrides)
            for number, faults in enumerate(deal(options.faults, options.seed), 1)
        ]

    faults = sum((outcome.faults for outcome in outcomes), Counter())
    figures = Counter()
    for outcome in outcomes:
        figures.update(outcome.figures)
    tell(f"\n{faults.total()} faults in {(time.monotonic() - began) / 60:.0f} minutes")
    for name, count in (*faults.most_common(), *figures.items()):
        tell(f"{count:9,}  {name.replace('_', ' ')}")
    if waits := [wait for outcome in outcomes for wait in outcome.recoveries]:
        tell(f"Caught up in {statistics.median(waits):.1f} s (median), {max(waits):.1f} s at worst")
    tell(f"The verifier noticed each plant: {', '.join(PLANTS)}.")
    tell("Nothing was lost or repeated, and all that was published equals replay's.")


if __name__ == "__main__":
    main()
