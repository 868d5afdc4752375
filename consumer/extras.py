"""Libraries that come in the distribution's extras."""

from importlib import import_module
from typing import Any

from schemas.errors import UserError


def imported(module: str, extra: str, purpose: str) -> Any:
    """The module, or a UserError with the command that installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise UserError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed; "
            f'run: pip install "fieldwatch[{extra}]"'
        ) from None
