import argparse
import time

from benchmarks import studies
from benchmarks.reporting import parse_parts
from benchmarks.studies import bayes_factors, estimation, long_run, proposals
from benchmarks.studies.sizes import PAPER, REDUCED

PARTS = {
    "proposals": proposals.study,
    "bayes-factors": bayes_factors.study,
    "estimation": estimation.study,
    "long": long_run.study,
}

parser = argparse.ArgumentParser(prog="benchmarks.studies", description=studies.__doc__)
parser.add_argument("--full", action="store_true", help="run at the supplement's own sizes")
arguments = parse_parts(parser, PARTS)
for name in arguments.parts:
    PARTS[name](PAPER if arguments.full else REDUCED)
print(f"\nThe figures are in docs/figures. This took {time.process_time() / 60:.1f} CPU-minutes.")
