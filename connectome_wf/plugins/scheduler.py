"""The loop that every plugin shares: start what is ready, wait for what runs."""

import logging
from collections.abc import Iterable
from typing import Any

import networkx as nx
from nipype.pipeline.plugins.base import PluginBase

from connectome_wf.plugins.execute import Request, execute, request_of, reusable_outcome
from connectome_wf.plugins.outcome import Failure, NodesFailedError, Observer, Outcome

logger = logging.getLogger("nipype.workflow")


class Scheduler(PluginBase):
    """A Nipype plugin that acts on events instead of sleeping between polls.

    A failed node stops only the nodes that need it. Subclasses say how a node is started and
    waited for. ``plugin_args`` may hold an ``observer``, or Nipype's ``status_callback``.
    """

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        super().__init__(plugin_args=plugin_args)
        self.observer: Observer = self.plugin_args.get("observer") or Observer()
        self.running: dict[Any, Request] = {}
        self.outcomes: dict[Any, Outcome] = {}

    def has_room(self, request: Request) -> bool:
        """Tell whether a node with this need may start beside those in ``running``."""
        return True

    def start(self, node: Any, request: Request) -> None:
        """Have ``execute(node)`` called somewhere."""
        raise NotImplementedError

    def wait(self) -> Iterable[tuple[Any, Outcome]]:
        """Yield the nodes that have ended, after waiting a fraction of a second at most."""
        raise NotImplementedError

    def stop(self) -> None:
        """End whatever still runs. Called however the workflow ends."""

    def run(self, graph: Any, config: dict[str, Any], updatehash: bool = False) -> None:
        """Run the graph, as ``Workflow.run`` asks; raises ``NodesFailedError`` at the end."""
        if updatehash:
            raise ValueError("updatehash would pass old results off as new, and is not supported.")
        self.outcomes = {}
        # One scan after another, so that results appear steadily in a large study.
        nodes = list(nx.lexicographical_topological_sort(graph, key=lambda node: node.itername))
        for node in nodes:
            # A MapNode would carry this plugin's arguments, observer and all, to its worker.
            node.use_plugin = None
            # Nipype's tidying deletes its own files too when a path has brackets.
            node.config["execution"]["remove_unnecessary_outputs"] = False
        self.observer.planned(nodes)
        try:
            self.run_nodes(nodes, graph)
        finally:
            self.stop()
            self.running.clear()
        ended = self.outcomes.items()
        if failures := {node.itername: each.failure for node, each in ended if each.failure}:
            raise NodesFailedError(failures)

    def run_nodes(self, nodes: list[Any], graph: Any) -> None:
        """Start each of the nodes, which are in topological order, when those before it end."""
        order = {node: position for position, node in enumerate(nodes)}
        awaited = dict(graph.in_degree())
        unblocked = [node for node in nodes if not awaited[node]]
        ready: dict[Any, Request] = {}

        def finish(node: Any, outcome: Outcome) -> None:
            self.finish(node, outcome)
            for successor in [] if outcome.failure else graph.successors(node):
                awaited[successor] -= 1
                if not awaited[successor]:
                    unblocked.append(successor)

        while unblocked or ready or self.running:
            while unblocked:
                node = unblocked.pop()
                if outcome := reusable_outcome(node):
                    finish(node, outcome)
                elif node.run_without_submitting:
                    self._announce(node)
                    finish(node, execute(node))
                else:
                    ready[node] = request_of(node)
            for node in sorted(ready, key=order.__getitem__):
                if not self.running or self.has_room(ready[node]):
                    self.launch(node, ready.pop(node))
            if self.running:
                for node, outcome in self.wait():
                    finish(node, outcome)
                self.observer.waiting()

    def launch(self, node: Any, request: Request) -> None:
        """Start a node and say so. If it cannot start, it is finished as a failure."""
        logger.info("Starting %s with %s.", node.itername, request)
        self._announce(node)
        try:
            self.start(node, request)
        except Exception as error:
            self.finish(node, Outcome(failure=Failure.from_error(error, node.output_dir())))
        else:
            self.running[node] = request

    def finish(self, node: Any, outcome: Outcome) -> None:
        """Record how a node ended and say so."""
        self.running.pop(node, None)
        self.outcomes[node] = outcome
        if failure := outcome.failure:
            logger.error("%s failed: %s\n%s", node.itername, failure.message, failure.details)
        elif outcome.reused:
            logger.info("Reused %s.", node.itername)
        else:
            logger.info("Finished %s in %.2f s.", node.itername, outcome.seconds)
        self.observer.finished(node, outcome)
        if self._status_callback:
            self._status_callback(node, "exception" if failure else "end")

    def _show_progress(self, node: Any, activity: str, fraction: float) -> None:
        """Pass on a node's progress while this thread is busy running it or waiting for it."""
        self.observer.progressed(node, activity, fraction)
        self.observer.waiting()

    def _announce(self, node: Any) -> None:
        self.observer.started(node)
        if self._status_callback:
            self._status_callback(node, "start")
