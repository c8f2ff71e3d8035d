"""The `sgi-fast` command. It exits with 0 if all is well, 1 if a file failed, 2 for wrong usage."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..errors import SgiError
from .terminal import MissingExtra, UsageError, complain, say, silence
from .unattended import fill_closed_streams, signals_held, until_stopped

_EXIT_STATUSES = """exit status:
  0         all is well
  1         a file failed or is damaged, or no image was found
  2         wrong usage
  130, 143  stopped by Ctrl-C or SIGTERM"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **details: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **details)

    def error(self, message: str) -> NoReturn:
        say(f"{self.prog}: {message}. See {self.prog} --help.", sys.stderr)
        sys.exit(2)


def _parser() -> _Parser:
    from . import check, convert, info, inputs, sheet

    parser = _Parser(
        prog="sgi-fast",
        description="Inspect, check and convert SGI and Img image files.",
        epilog=_EXIT_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"sgi-fast {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (info, check, convert, sheet):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            usage=f"%(prog)s SOURCE...{' -o PATH' * (module in (convert, sheet))} [flags]",
            epilog=f"{_EXIT_STATUSES}\n\nexamples:{module.EXAMPLES}",
        )
        inputs.add_arguments(command, "*" if module is check else "+")
        module.add_arguments(command)
        command.set_defaults(run=module.run, refuse=command.error)
    return parser


class _Word(str):
    """Equal strings may be one object. Two of these never are."""


def _flags_among(words: list[str], parser: _Parser) -> list[str]:
    """The words but for the command and its sources, which may be spelt like a flag's value."""
    distinct = list(map(_Word, words))
    sources = set(map(id, parser.parse_args(distinct).sources))
    return [str(word) for word in distinct[1:] if id(word) not in sources and word != "--"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status.

    A program that passes `arguments` always gets a status back. Without them, the process is
    taken to be the command itself, and may die of the signal that stopped it.
    """
    # Nothing here multiplies matrices, and numpy's threads for that would spin as it loads.
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = list(sys.argv[1:] if arguments is None else arguments)
    return until_stopped(lambda: _run(words), owns_process=arguments is None)


def _run(words: list[str]) -> int:
    with signals_held():  # An interrupted import of numpy would end in an ImportError.
        parser = _parser()
    given = parser.parse_args(words)
    given.flags = _flags_among(words, parser)
    refuse = vars(given).pop("refuse")  # A spawned worker gets the rest, so it must pickle.
    fill_closed_streams()
    try:
        return 0 if given.run(given) else 1
    except UsageError as error:
        refuse(str(error))
    except BrokenPipeError:  # The reader has gone, as after `| head`.
        silence(sys.stdout)
    except (MissingExtra, OSError, SgiError) as error:
        complain(str(error))
    return 1
