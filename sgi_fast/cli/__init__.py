"""The `sgi-fast` command. Exit status: 0 if all is well, 1 if a file failed, 2 for wrong usage."""

import argparse
import os
import sys
from collections.abc import Sequence

from .. import __version__
from . import check, convert, info, sheet
from .terminal import MissingExtra, UsageError, complain

_INTERRUPTED = 130  # as a shell reports SIGINT


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="sgi-fast", description="Inspect, check and convert SGI and Img image files."
    )
    parser.add_argument("--version", action="version", version=f"sgi-fast {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (info, check, convert, sheet):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.add_argument(
            "sources",
            nargs="+",
            metavar="SOURCE",
            help="a file, a folder to search by content, or - for standard input",
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, refuse=command.error)

    given = parser.parse_args(arguments)
    try:
        all_well: bool = given.run(given)
        sys.stdout.flush()
    except UsageError as error:
        given.refuse(str(error))
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # as after `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (MissingExtra, OSError) as error:
        complain(str(error))
        return 1
    return 0 if all_well else 1
