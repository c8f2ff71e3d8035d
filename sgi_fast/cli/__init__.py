"""The `sgi-fast` command. It exits with 0 if all is well, 1 if a file failed, 2 for wrong usage."""

import argparse
import gc
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..errors import SgiError
from . import check, convert, info, inputs, sheet
from .terminal import MissingExtra, UsageError, complain, say, silence
from .unattended import fill_closed_streams, until_stopped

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
    """Equal strings may be one object, but two of these never are. So identity tells a source
    from a flag's value that is spelt alike.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status.

    A program that passes `arguments` always gets a status back. Without them, the process is
    taken to be the command itself, and may die of the signal that stopped it.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        gc.freeze()  # Going through the modules again would slow the forked workers, and the exit.
    return until_stopped(lambda: _run(words), owns_process=arguments is None)


def _run(words: list[str]) -> int:
    given = _parser().parse_args(distinct := list(map(_Word, words)))
    sources = set(map(id, given.sources))
    given.flags = [word for word in distinct[1:] if id(word) not in sources and word != "--"]
    given.sources = list(map(str, given.sources))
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
