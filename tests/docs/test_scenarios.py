"""docs/scenarios.md lists each numbered scenario once, with the files that test it."""

import re
from collections import defaultdict

from tests.deploy.deployed import ROOT

PAGE = ROOT / "docs" / "scenarios.md"


def listed():
    """Each row's number, and the files that it links to."""
    rows = re.findall(r"(?m)^\| (\d+) \|(.*)", PAGE.read_text("utf-8"))
    return [(int(number), set(re.findall(r"\]\(\.\./(\S+\.py)\)", rest))) for number, rest in rows]


def in_the_tests():
    files = defaultdict(set)
    for file in ROOT.glob("tests/**/test_*.py"):
        for number in re.findall(r"def test_\w*?scenario_(\d+)", file.read_text("utf-8")):
            files[int(number)].add(file.relative_to(ROOT).as_posix())
    return dict(files)


def test_the_numbers_have_no_gap_and_no_repeat():
    numbers = sorted(number for number, _ in listed())
    assert len(numbers) >= 35
    assert numbers == list(range(1, len(numbers) + 1))


def test_the_page_and_the_tests_agree():
    assert dict(listed()) == in_the_tests()
