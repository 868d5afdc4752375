"""The `fieldwatch` command. Each module of `consumer.commands` is one subcommand."""

import os
import pkgutil
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from consumer import commands
from schemas.errors import UserError


def _root(
    wanted: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """A live, calibrated picture of the field that a sensor network measures."""
    if wanted:
        print(f"fieldwatch {version('fieldwatch')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    """The command line. A module's `command` is a function, or a Typer for a group."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True)(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        command = import_module(f"{commands.__name__}.{module.name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=module.name)
        else:
            app.command(module.name)(command)
    return app


def main() -> None:
    """Run the command line. A user's mistake exits 2 with one message and no traceback."""
    try:
        build_app()(prog_name="fieldwatch")
    except UserError as error:
        print(f"fieldwatch: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader left, as `head` does; stop Python from complaining again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
