"""The `sgi-fast` command. It exits with 0 if all is well, 1 if a file failed, 2 for wrong usage."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from ..errors import SgiError
from .terminal import MissingExtra, UsageError, complain, say, silence
from .unattended import (
    Stopped,
    die_if_in_foreground,
    fill_closed_streams,
    handling_signals,
    signals_held,
)

# argparse accepts any unambiguous beginning of a flag. Earlier releases accepted these, and newer
# flags of convert would make them ambiguous.
_SHORT_FOR = {
    "--col": "--colormap",
    "--d": "--dtype",
    "--e": "--errors",
    **dict.fromkeys(("--no", "--no-", "--no-s"), "--no-share-rows"),
    **dict.fromkeys(("--k", "--ke", "--kee", "--keep", "--keep-"), "--keep-suffix"),
}

_EXIT_STATUSES = """exit status:
  0         all is well
  1         a file failed or is damaged
  2         wrong usage
  130, 143  stopped by Ctrl-C or SIGTERM"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _refuse(self.prog, message)


def _refuse(command: str, message: str) -> NoReturn:
    say(f"{command}: {message}. See {command} --help.", sys.stderr)
    sys.exit(2)


def _parser() -> _Parser:
    from . import check, convert, info, inputs, sheet

    parser = _Parser(
        prog="sgi-fast",
        description="Inspect, check and convert SGI and Img image files.",
        epilog=_EXIT_STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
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
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        inputs.add_arguments(command)
        module.add_arguments(command)
        command.set_defaults(run=module.run, command=command.prog)
    return parser


def _spelled_out(words: list[str]) -> list[str]:
    """Expands the old abbreviations. Every word after -- is a source, and is left alone."""
    if words[:1] != ["convert"]:
        return words
    end = words.index("--") if "--" in words else len(words)
    parts = (word.partition("=") for word in words[:end])
    flags = [_SHORT_FOR.get(flag, flag) + equals + value for flag, equals, value in parts]
    return flags + words[end:]


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status.

    A program that passes `arguments` always gets a status back. Without them, the process is
    taken to be the command itself, and may die of the signal that stopped it.
    """
    # Nothing here multiplies matrices, and numpy's threads for that would spin as it loads.
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with handling_signals(is_last_act=arguments is None):
            return _run(list(sys.argv[1:] if arguments is None else arguments))
    except KeyboardInterrupt as stop:
        number = stop.number if isinstance(stop, Stopped) else signal.SIGINT
    if arguments is None:
        die_if_in_foreground(number)
        # Python flushes these at exit, which would wait for ever if their reader has stalled.
        for stream in filter(None, (sys.stdout, sys.stderr)):
            silence(stream)
    return 128 + number  # as a shell reports a signal


def _run(words: list[str]) -> int:
    with signals_held():  # An interrupted import of numpy would end in an ImportError.
        parser = _parser()
    given = parser.parse_args(_spelled_out(words))
    fill_closed_streams()
    try:
        return 0 if given.run(given) else 1
    except UsageError as error:
        _refuse(given.command, str(error))
    except BrokenPipeError:  # The reader has gone, as after `| head`.
        if sys.stdout:
            silence(sys.stdout)
    except (MissingExtra, OSError, SgiError) as error:
        complain(str(error))
    return 1
