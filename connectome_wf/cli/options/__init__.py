"""The flags that change settings, one module per topic.

Each module has ``add_options(parser)`` and adds its flags with ``add_setting``. It imports nothing
heavy, so that ``--help`` and usage errors are instant.
"""

import argparse
from functools import reduce
from typing import Any

from connectome_wf.settings import Settings

SETTING_PREFIX = "setting:"


def add_setting(parser: argparse._ActionsContainer, flag: str, setting: str, **kwargs: Any) -> None:
    """Add a flag that overrides one field of ``Settings``, such as ``"tracking.candidates"``.

    The default is the dataclass's own: ``{default}`` in the help shows it. Lists become tuples,
    and values of ``type=Path`` become absolute.
    """
    default = reduce(getattr, setting.split("."), Settings())
    shown = " ".join(map(str, default)) if isinstance(default, tuple) else str(default)
    kwargs["help"] = kwargs["help"].replace("{default}", shown)
    if "action" not in kwargs and "choices" not in kwargs:
        kwargs.setdefault("metavar", flag.lstrip("-").upper().replace("-", "_"))
    flags = [flag, *kwargs.pop("aliases", ())]
    parser.add_argument(*flags, dest=SETTING_PREFIX + setting, default=argparse.SUPPRESS, **kwargs)
