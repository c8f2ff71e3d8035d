"""The `sgi-fast` command. Exit status: 0 if all is well, 1 if a file failed, 2 for wrong usage."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from .terminal import MissingExtra, UsageError, complain, say, silence
from .unattended import Stopped, fill_closed_streams, handling_signals

_INTERRUPTED = 130  # as a shell reports SIGINT
# argparse takes any unambiguous beginning of a flag. These were such before newer flags came.
_SHORT_FOR = {
    "--col": "--colormap",
    "--d": "--dtype",
    "--e": "--errors",
    **dict.fromkeys(("--no", "--no-", "--no-s"), "--no-share-rows"),
    **dict.fromkeys(("--k", "--ke", "--kee", "--keep", "--keep-"), "--keep-suffix"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"{self.prog}: {message}. See {self.prog} --help.", sys.stderr)
        sys.exit(2)


def _parser() -> _Parser:
    from . import check, convert, info, inputs, sheet

    parser = _Parser(
        prog="sgi-fast", description="Inspect, check and convert SGI and Img image files."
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
            epilog=f"examples:{module.EXAMPLES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        inputs.add_arguments(command)
        module.add_arguments(command)
        command.set_defaults(run=module.run, refuse=command.error)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    # Nothing here multiplies matrices, and numpy's threads for that would spin as it loads.
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["convert"]:
        parts = (word.partition("=") for word in words)
        words = [_SHORT_FOR.get(flag, flag) + equals + value for flag, equals, value in parts]
    given = _parser().parse_args(words)
    fill_closed_streams()
    try:
        with handling_signals():
            all_well: bool = given.run(given)
    except UsageError as error:
        given.refuse(str(error))
    except KeyboardInterrupt as stop:
        return stop.status if isinstance(stop, Stopped) else _INTERRUPTED
    except BrokenPipeError:  # as after `| head`
        if sys.stdout:
            silence(sys.stdout)
        return 1
    except (MissingExtra, OSError) as error:
        complain(str(error))
        return 1
    return 0 if all_well else 1
