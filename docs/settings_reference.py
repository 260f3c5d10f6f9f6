"""Write docs/settings.md from the settings' source. ``make docs`` runs this.

Under each field stands a docstring: its unit in square brackets if it has one, then its effect.
"""

import ast
import dataclasses
import inspect
import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path

from connectome_wf.cli.options import SETTING_PREFIX
from connectome_wf.cli.parser import command_parser, main_parser
from connectome_wf.settings import CardiacSettings, Settings

PAGE = Path(__file__).with_name("settings.md")

_INTRODUCTION = """\
# Settings

<!-- Made by `make docs` from connectome_wf/settings/. Edit the docstrings there. -->

Each heading in brackets is a table of [a settings file](usage.md#settings-files), and a class in
[`connectome_wf.settings`](api.md#connectome_wfsettings). A flag overrides the file.
A file cannot say `None`: leave the setting out.
"""
_CARDIAC = "These belong to [`connectome-wf cardiac`](cardiac.md), which reads no settings file."


def descriptions(group: type) -> dict[str, str]:
    """The docstring under each field of a dataclass."""
    body = ast.parse(inspect.getsource(group)).body[0].body
    return {
        field.target.id: " ".join(below.value.value.split())
        for field, below in itertools.pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    }


def flags_of(parser) -> dict[str, str]:
    """The flag of each setting that has one."""
    return {
        action.dest.removeprefix(SETTING_PREFIX): next(
            flag for flag in action.option_strings if flag.startswith("--")
        )
        for action in reversed(parser._actions)
        if action.option_strings
    }


def table(group: object, flags: dict[str, str], prefix: str = "") -> Iterator[str]:
    """The lines for a group's own settings, and then a section for each group within it."""
    values = {field.name: getattr(group, field.name) for field in dataclasses.fields(group)}
    groups = {name: value for name, value in values.items() if dataclasses.is_dataclass(value)}
    described = descriptions(type(group))
    yield "\n| Setting and flag | Default | Effect |\n|---|---|---|"
    for name, value in values.items():
        if name in groups:
            continue
        if name not in described:
            raise ValueError(f"{type(group).__name__}.{name} needs a docstring below it.")
        unit, effect = re.fullmatch(r"(?:\[(.+?)\] )?(.+)", described[name]).groups("")
        effect = effect.replace("``", "`").replace("|", r"\|")
        spellings = "<br>".join(f"`{each}`" for each in (name, flags.get(prefix + name)) if each)
        default = "`None`" if value is None else f"`{json.dumps(value)}`"
        in_unit = f" ({unit})" if unit else ""
        yield f"| {spellings} | {default}{in_unit} | {effect} |"
    for name, inner in groups.items():
        yield f"\n## `[{prefix}{name}]`\n\n`{type(inner).__name__}`. {summary(inner)}"
        yield from table(inner, flags, f"{prefix}{name}.")


def summary(group: object) -> str:
    return " ".join(inspect.getdoc(group).split("\n\n")[0].split()).replace("``", "`")


def page() -> str:
    """The whole of docs/settings.md."""
    lines = [
        _INTRODUCTION.rstrip(),
        *table(Settings(), flags_of(main_parser())),
        f"\n## Cardiac\n\n`CardiacSettings`. {_CARDIAC}",
        *table(CardiacSettings(), flags_of(command_parser("cardiac"))),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
