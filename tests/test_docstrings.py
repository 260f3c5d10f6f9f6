"""The docstrings say what each function does, and what each public one takes."""

import ast
import importlib
import inspect
import pkgutil
import re
from enum import Enum
from pathlib import Path

import connectome_wf

NO_VERB = re.compile(r"(The|An?|Each|Every|One|Whether|Wh(at|ere|ich|y)|How|Like)\b")


def public_callables():
    for found in pkgutil.iter_modules(connectome_wf.__path__, "connectome_wf."):
        # Every setting has a text of its own, which docs/settings_reference.py collects.
        if not found.name.endswith(("__", "settings")):
            package = importlib.import_module(found.name)
            things = [getattr(package, name) for name in getattr(package, "__all__", ())]
            yield from filter(callable, things)


def undocumented(thing):
    """List the ports without a description, or the parameters that the docstring does not name."""
    if hasattr(thing, "input_spec"):
        ports = [spec().traits(transient=None) for spec in (thing.input_spec, thing.output_spec)]
        return [name for each in ports for name, trait in each.items() if not trait.desc]
    text = inspect.getdoc(thing).partition("\nExamples\n")[0]
    if "The other attributes are private." in text:
        return []
    if inspect.isclass(thing) and (issubclass(thing, Enum) or thing.__init__ is Exception.__init__):
        return []
    entries = re.findall(r"^\*{0,2}(\w+(?:, \w+)*)(?: : .*|\n    .*)$", text, re.MULTILINE)
    named = {*", ".join(entries).split(", "), *re.findall(r"``(\w+)``", text)}
    return [name for name in inspect.signature(thing).parameters if name not in named]


def test_every_public_callable_documents_its_parameters():
    missing = {thing.__name__: undocumented(thing) for thing in public_callables()}
    assert {"fit_tensor", "Volume", "Track", "init_scan_wf"} <= missing.keys()
    assert {name: each for name, each in missing.items() if each} == {}


def test_a_functions_docstring_does_not_open_with_a_noun_or_a_question():
    found = [
        f"{path.name}: {node.name}"
        for path in Path(connectome_wf.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.FunctionDef) and NO_VERB.match(ast.get_docstring(node) or "")
    ]
    assert found == []
