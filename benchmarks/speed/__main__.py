import argparse

from benchmarks import speed
from benchmarks.reporting import conclude, parse_parts
from benchmarks.speed import growth, peers, step

# The step comes first, since it reads the process's peak memory.
PARTS = {"step": step.measure, "growth": growth.measure, "peers": peers.measure}

parser = argparse.ArgumentParser(prog="benchmarks.speed", description=speed.__doc__)
chosen = parse_parts(parser, PARTS).parts
conclude([miss for name, measure in PARTS.items() if name in chosen for miss in measure()])
