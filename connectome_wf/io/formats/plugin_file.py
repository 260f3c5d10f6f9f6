"""The file of ``--use-plugin``, as fMRIPrep and other Nipype pipelines take it."""

from pathlib import Path
from typing import Any

import yaml

from connectome_wf.errors import UsageError
from connectome_wf.io.formats.text import read_text


def read_plugin_file(path: Path) -> tuple[str, dict[str, Any]]:
    """Read the plugin's name and its arguments, from YAML or JSON."""
    try:
        content = yaml.safe_load(read_text(path))
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise UsageError(f"{path} is not valid YAML: {cause}. Correct that line.") from None
    except RecursionError:
        raise UsageError(f"{path} is nested too deeply. Check that it is the right file.") from None
    if isinstance(content, dict):
        name, arguments = content.get("plugin"), content.get("plugin_args") or {}
        if isinstance(name, str) and isinstance(arguments, dict):
            return name, arguments
    raise UsageError(
        f"{path} does not name a plugin. Write, for example, 'plugin: SGE' and below it "
        "'plugin_args: {qsub_args: -q short}'."
    )
