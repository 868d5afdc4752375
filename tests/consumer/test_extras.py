import json

import pytest

from consumer.extras import imported
from schemas.errors import UserError


def test_a_library_that_is_there_is_returned():
    assert imported("json", "all", "Reading JSON") is json


def test_a_missing_library_gives_the_command_that_installs_it():
    with pytest.raises(UserError, match=r'needs absent, .* pip install "fieldwatch\[excel\]"'):
        imported("absent.part", "excel", "Reading a workbook")
