"""Running a subcommand's workflow in this process, in a scratch folder."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from connectome_wf.cli.terminal import Bars, warn
from connectome_wf.core.checks import Check, is_from_check
from connectome_wf.core.record import QualityRecord
from connectome_wf.errors import ConnectomeError
from connectome_wf.interfaces.checks import judge
from connectome_wf.io.formats.quality import read_quality
from connectome_wf.io.results.derivatives import scratch_folder
from connectome_wf.plugins.local import LinearPlugin
from connectome_wf.plugins.outcome import Observer, Outcome


@contextmanager
def results_of(workflow: Any, near: Path) -> Iterator[dict[str, Any]]:
    """Run a workflow, and yield each node's outputs. Files stay in ``near`` during the block."""
    with scratch_folder(near) as folder:
        workflow.base_dir = str(folder)
        workflow.config["execution"] = {"create_report": False}
        with Bars() as bars, _without_nipypes_log():
            follower = _Follower(bars)
            workflow.run(plugin=LinearPlugin({"observer": follower}))
        yield follower.outputs


def quality_of(nodes: Mapping[str, Any], more: Iterable[Check] = ()) -> QualityRecord:
    """Make the quality file's content from the finished nodes of ``track`` or ``select``."""
    anatomy, maps = nodes.get("register") or nodes["anatomy"], nodes["tensor"]
    given = {"b0": nodes["load"].b0, "fa": maps.fa, "md": maps.md, "noise": maps.noise}
    given |= {"tissue": anatomy.tissue, "tensor": maps.tensor, "quality": nodes["load"].quality}
    if anatomy.parcellation:
        given |= {"parcellation": anatomy.parcellation, "checks": anatomy.checks}
    if "select" in nodes:
        given["summary"] = nodes["select"].summary
    quality = read_quality(nodes["load"].quality)
    quality.add([*map(Check.from_json, anatomy.checks), *judge(given), *more])
    return quality


class _Follower(Observer):
    """Shows progress and warnings, keeps the outputs, and stops at the first failure."""

    def __init__(self, bars: Bars) -> None:
        self.outputs: dict[str, Any] = {}
        self._bars = bars

    def started(self, node: Any) -> None:
        self._bars.show("stage", node.name)

    def progressed(self, node: Any, activity: str, fraction: float) -> None:
        self._bars.show("stage", activity, fraction)

    def waiting(self) -> None:
        self._bars.draw()

    def finished(self, node: Any, outcome: Outcome) -> None:
        self._bars.remove("stage")
        for text in outcome.warnings:
            if not is_from_check(text):  # those are printed at the end
                warn(text)
        if outcome.failure:
            raise getattr(node.interface, "error", None) or ConnectomeError(outcome.failure.message)
        self.outputs[node.name] = node.result.outputs


@contextmanager
def _without_nipypes_log() -> Iterator[None]:
    logger = logging.getLogger("nipype")
    handlers, logger.handlers = logger.handlers, [logging.NullHandler()]
    try:
        yield
    finally:
        logger.handlers = handlers
