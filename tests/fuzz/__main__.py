"""Coverage-guided fuzzing of our parsers: `make fuzz ARGS="--seconds 60 time line"`."""

import argparse
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["schemas", "consumer.ingest"]):
    # These are otherwise imported at first use, too late to be instrumented.
    from consumer.ingest.formats import protobuf_schema, protobuf_values  # noqa: F401
    from tests.fuzz import file_targets, targets

SEEDS = targets.SEEDS | file_targets.SEEDS
TARGETS = {target.__name__: target for target in SEEDS}


def fuzz(name, seconds, seed, folder):
    """libFuzzer ends the process when it is done, so each target needs one of its own."""
    logging.disable()
    corpus = folder / name
    corpus.mkdir(exist_ok=True)
    for number, example in enumerate(SEEDS[TARGETS[name]]):
        (corpus / str(number)).write_bytes(example)
    options = [f"-max_total_time={seconds}", f"-seed={seed}", "-max_len=2000", "-timeout=10"]
    atheris.Setup(
        [name, str(corpus), f"-artifact_prefix={folder}/{name}-", *options], TARGETS[name]
    )
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)}; all by default")
    parser.add_argument("--seconds", type=int, default=30, help="for each target")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="keeps the corpus and any failing input")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"no such target: {', '.join(unknown)}")
    folder = options.folder or Path(tempfile.mkdtemp(prefix="fieldwatch-fuzz-"))
    folder.mkdir(exist_ok=True)
    if options.child:
        fuzz(options.targets[0], options.seconds, options.seed, folder)
    failed = False
    for name in options.targets or TARGETS:
        flags = [f"--seconds={options.seconds}", f"--seed={options.seed}", f"--folder={folder}"]
        command = [sys.executable, "-m", "tests.fuzz", "--child", name, *flags]
        run = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        lines = run.stdout.decode(errors="replace").splitlines()
        report = [line for line in lines if not line.startswith(("#", "INFO"))]
        failed |= run.returncode != 0
        print(
            f"{name}:", *(report[-40:] if run.returncode else report[-1:]), sep="\n  ", flush=True
        )
    sys.exit(failed)


if __name__ == "__main__":
    main()
