"""From arguments to settings. Nothing heavy is imported here."""

import argparse
import ast
import importlib
import pkgutil
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from connectome_wf import __version__
from connectome_wf.cli import commands
from connectome_wf.cli.options import GROUPS, SETTING_PREFIX, add_groups
from connectome_wf.cli.wrappers import add_wrapper_flags
from connectome_wf.errors import UsageError
from connectome_wf.io.formats.config import overridden, read_config
from connectome_wf.settings import Settings

PROGRAM = "connectome-wf"
COMMANDS = tuple(each.name for each in pkgutil.iter_modules(commands.__path__) if not each.ispkg)

_TAKE_FLAGS_AS_VALUES = ("--sbatch-args",)


class Parser(argparse.ArgumentParser):
    """Accepts ``--a_flag`` for ``--a-flag``, and raises ``UsageError`` instead of exiting."""

    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **kwargs
        )

    def parse(self, arguments: Sequence[str]) -> argparse.Namespace:
        """Parse the arguments that follow the program's or the subcommand's name."""
        spelled: list[str] = []
        for argument in arguments:
            flag, equals, value = argument.partition("=")
            if spelled and spelled[-1] in _TAKE_FLAGS_AS_VALUES:
                spelled[-1] += f"={argument}"
            elif flag.replace("_", "-") in self._option_string_actions:
                spelled.append(flag.replace("_", "-") + equals + value)
            else:
                spelled.append(argument)
        return self.parse_intermixed_args(spelled)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


class _MainParser(Parser):
    def format_help(self) -> str:
        summaries = [f"  {name:<10}{_summary(name)}" for name in COMMANDS]
        self.epilog = "\n".join([f"commands ({PROGRAM} COMMAND --help):", *summaries])
        return super().format_help()


def main_parser() -> Parser:
    """Build the parser of ``connectome-wf BIDS_DIR OUT_DIR LEVEL``."""
    parser = _MainParser(
        prog=PROGRAM,
        usage="%(prog)s BIDS_DIR OUT_DIR {participant,group} [options]\n"
        "       %(prog)s COMMAND ...",
        description="From a BIDS diffusion MRI dataset to a structural connectome.",
    )
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR", help="the dataset; only read")
    parser.add_argument("out_dir", type=Path, metavar="OUT_DIR", help="where the results go")
    parser.add_argument(
        "level",
        choices=["participant", "group"],
        help="make each scan's connectome, or gather and test those in OUT_DIR",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    add_groups(parser, *GROUPS)
    add_wrapper_flags(parser)
    return parser


def command_module(name: str) -> ModuleType:
    """Import the module of one of ``COMMANDS``."""
    return importlib.import_module(f"{commands.__name__}.{name}")


def command_parser(name: str) -> Parser:
    """Build the parser of ``connectome-wf NAME``."""
    module = command_module(name)
    parser = Parser(prog=f"{PROGRAM} {name}", description=module.__doc__)
    module.add_arguments(parser)
    return parser


def settings_from(args: argparse.Namespace) -> Settings:
    """Build settings from the defaults, then any ``--config`` file, then the flags."""
    values: dict[str, Any] = {}
    for destination, value in vars(args).items():
        if destination.startswith(SETTING_PREFIX):
            *groups, name = destination.removeprefix(SETTING_PREFIX).split(".")
            table = values
            for group in groups:
                table = table.setdefault(group, {})
            table[name] = value
    config = getattr(args, "config", None)
    return overridden(read_config(config) if config else Settings(), values, Path.cwd())


def _summary(name: str) -> str:
    """Read the first line of a command's docstring, without its slow imports."""
    source = Path(commands.__file__).with_name(f"{name}.py").read_bytes()
    return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
