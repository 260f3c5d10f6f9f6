"""The entry point: choose the command, and turn whatever it raises into an exit code."""

import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

from connectome_wf.cli.options import unused_flags
from connectome_wf.cli.parser import (
    COMMANDS,
    command_module,
    command_parser,
    main_parser,
    settings_from,
)
from connectome_wf.cli.terminal import say, showing_warnings, warn
from connectome_wf.cli.wrappers import heed_wrapper_flags
from connectome_wf.errors import ConnectomeError
from connectome_wf.plugins.outcome import Failure
from connectome_wf.plugins.resources import THREAD_VARIABLES


class _Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP, handled like Ctrl-C so that workers and cluster jobs are ended too."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``connectome-wf`` with these arguments, and return its exit code."""
    try:
        with showing_warnings():
            _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except (ConnectomeError, OSError, MemoryError) as error:
        failure = Failure.from_error(error, "the results")
        say(f"error: {failure.message}", style="red", problem=True)
        return failure.exit_code
    except KeyboardInterrupt as interrupt:
        say("Interrupted. Run the same command again to continue.", problem=True)
        return 128 + (interrupt.args[0] if isinstance(interrupt, _Terminated) else signal.SIGINT)
    return 0


def program() -> None:
    """Run the console script: set up threads, signals and logging, then call ``main``."""
    # Stages spread their work over threads themselves; the libraries' pools would oversubscribe.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # nohup's choice stands
            signal.signal(number, _terminate)
    logging.raiseExceptions = False  # a full disk is reported once, not for each line of the log
    atexit.register(gc.freeze)  # or Python would take half a second to free the libraries
    sys.exit(main())


def _terminate(number: int, frame: FrameType | None) -> None:
    raise _Terminated(number)


def _dispatch(arguments: list[str]) -> None:
    # A dataset may be in a folder that is named like a command.
    if (
        arguments
        and arguments[0] in COMMANDS
        and arguments[2:3] not in (["participant"], ["group"])
    ):
        name, *rest = arguments
        command_module(name).run(command_parser(name).parse(rest))
        return
    # Alone, -v asks for the version, as in the template of BIDS Apps.
    args = main_parser().parse(["--version"] if arguments == ["-v"] else arguments)
    heed_wrapper_flags(args)
    settings = settings_from(args)
    if unused := unused_flags(args):
        warn(f"The {args.level} level does not use {', '.join(unused)}. Give it to the other one.")
    if args.level == "participant":
        from connectome_wf.cli.participant.run import run_participants

        run_participants(args.bids_dir, args.out_dir, settings)
    else:
        from connectome_wf.cli.group import run_group

        run_group(args.bids_dir, args.out_dir, settings)
