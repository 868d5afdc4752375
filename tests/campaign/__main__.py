"""`make campaign`."""

import argparse
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from dataclasses import asdict
from functools import partial
from itertools import count
from pathlib import Path

from consumer.local.stack.processes import Workspace
from tests.campaign import results
from tests.campaign.cluster import three_brokers
from tests.campaign.deck import DECK, ROUND, deal
from tests.campaign.fleet import fetch_release
from tests.campaign.plants import unnoticed
from tests.campaign.run import Outcome, campaign

tell = partial(print, flush=True)


def play(volleys, seed, deadline, options):
    """One round, on new servers. Returns its line of the results file."""
    began, used, logs = time.monotonic(), sum(os.times()[:4]), None
    upgrading = any("upgrade" in volley for volley in volleys)
    settings = {
        "release": fetch_release(options.folder) if upgrading else None,
        "overrides": [f"--set={each}" for each in options.set],
    }
    with three_brokers() as cluster, Workspace() as workspace:
        tell(f"Round {seed}; the replicas' logs are in {workspace.folder}")
        try:
            outcome = campaign(
                cluster, workspace, volleys, seed, deadline=deadline, tell=tell, **settings
            )
        except Exception as error:
            outcome = Outcome(problems=[f"the round broke off: {error!r}", traceback.format_exc()])
        problems = outcome.problems or [
            f"the verifier did not notice {name}"
            for item in outcome.evidence.items()
            for name in unnoticed(*item)
        ]
        if problems or options.keep_logs:
            logs = tempfile.mkdtemp(prefix=f"round-{seed}-", dir=options.folder)
            shutil.copytree(workspace.folder, logs, dirs_exist_ok=True)
            for server in cluster.stack.servers:
                shutil.copy(server.runner.log, Path(logs, f"{server.name}-{server.port}.log"))
    tell(*problems[:20], f"Round {seed} {'FAILED' if problems else 'is sound'}", sep="\n")
    return {
        "seed": seed,
        "commit": subprocess.getoutput("git describe --always --dirty"),
        "seconds": time.monotonic() - began,
        "cpu": sum(os.times()[:4]) - used,
        "problems": problems[:50],
        "logs": logs,
        "figures": outcome.figures,
        "volleys": [asdict(volley) for volley in outcome.volleys],
    }


def parse():
    parser = argparse.ArgumentParser(prog="make campaign", description="Run the fault campaign.")
    add = parser.add_argument
    add("--faults", type=int, default=200, help="how many must strike; 0 only prints the table")
    add("--seed", type=int, default=1)
    add("--minutes", type=float, default=90, help="begin no fault after this")
    add("--folder", type=Path, default=Path("build/campaign"), help="for results, and logs")
    add("--volley", action="append", metavar="FAULT,...", help="run one round of just these")
    add("--keep-logs", action="store_true", help="even those of a sound round")
    add("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    options.volley = [volley.split(",") for volley in options.volley or ()]
    if unknown := {name for volley in options.volley for name in volley} - DECK.keys():
        parser.error(f"there is no fault {min(unknown)}; there are {', '.join(DECK)}")
    options.folder = options.folder.resolve()
    return options


def main():
    options = parse()
    # Our own clients meet the same faults.
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    options.folder.mkdir(parents=True, exist_ok=True)
    file, deadline = options.folder / "results.jsonl", time.monotonic() + 60 * options.minutes
    left, failures = options.faults, 0
    for number in count(1):
        if left <= 0 or failures == 3 or time.monotonic() > deadline:
            break
        seed = f"{options.seed}.{number}"
        result = play(options.volley or deal(min(left, ROUND), seed), seed, deadline, options)
        results.append(file, result)
        if result["problems"]:
            failures += 1
        else:
            left -= sum(len(volley["struck"]) for volley in result["volleys"])
        if options.volley:
            left = 0
    tell(f"\nAll the rounds in {file}, with times in seconds:\n")
    tell(results.table(results.load(file)))
    if left > 0:
        tell(f"This run ended {left} faults short.")
    sys.exit(1 if failures or left > 0 else 0)


if __name__ == "__main__":
    main()
