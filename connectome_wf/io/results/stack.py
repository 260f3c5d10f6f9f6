"""One atlas's connectomes for a whole study, kept on disk so that it need not fit in memory."""

import os
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.connectome.group import SUMMED_MEASURES, describe_connectome
from connectome_wf.connectome.matrices import Connectome
from connectome_wf.core.progress import report_progress
from connectome_wf.errors import BadDataError
from connectome_wf.io.results.connectomes import MEASURES, read_connectome
from connectome_wf.io.results.study import StudyScan


@dataclass(frozen=True)
class Layer:
    """One scan of a stack. From ``offset`` on, the file has its cells that are not all zero.

    Their flat positions come first, and then the values of each of the ``measures``.
    """

    scan: StudyScan
    centroids: np.ndarray
    figures: dict[str, float]
    measures: tuple[str, ...]
    offset: int
    cells: int


@dataclass(frozen=True)
class Stack:
    """The scans' matrices, to be read one at a time.

    The file is not mapped into memory: mapped pages count against a job's limit, and writing to
    them on a full disk kills the process.
    """

    atlas: str
    nodes: NodeTable
    layers: list[Layer]
    file: IO[bytes]

    @property
    def scans(self) -> list[StudyScan]:
        return [layer.scan for layer in self.layers]

    @property
    def measures(self) -> list[str]:
        """Those that every scan has."""
        first = self.layers[0].measures
        return [name for name in first if all(name in layer.measures for layer in self.layers)]

    @property
    def partial_measures(self) -> list[str]:
        """Those that only some scans have."""
        return sorted({name for layer in self.layers for name in layer.measures} - {*self.measures})

    @property
    def weight_measure(self) -> str:
        """The measure that best says how strong an edge is."""
        return next(name for name in SUMMED_MEASURES if name in self.measures)

    def without(self, sources: Container[str]) -> "Stack":
        return replace(
            self, layers=[each for each in self.layers if each.scan.source not in sources]
        )

    def matrix(self, layer: Layer, measure: str) -> np.ndarray:
        def part(number: int, kind: type) -> np.ndarray:
            size = 8 * layer.cells
            return np.frombuffer(
                os.pread(self.file.fileno(), size, layer.offset + number * size), kind
            )

        flat = np.zeros(len(self.nodes) ** 2)
        flat[part(0, np.int64)] = part(1 + layer.measures.index(measure), float)
        return flat.reshape(len(self.nodes), -1)

    def matrices(self, measure: str) -> Sequence[np.ndarray]:
        """List every scan's matrix, each read when it is asked for."""
        return _Matrices(self, measure)

    def edge_values(self, layer: Layer, measures: Sequence[str], ends: np.ndarray) -> np.ndarray:
        """Read ``(edges, measures)`` at ``ends`` (edges, 2). An absent edge has no mean."""
        cells = tuple(ends.T)
        values = np.column_stack([self.matrix(layer, measure)[cells] for measure in measures])
        means = [measure not in SUMMED_MEASURES for measure in measures]
        values[np.ix_(self.matrix(layer, "count")[cells] == 0, means)] = np.nan
        return values


class _Matrices(Sequence[np.ndarray]):
    def __init__(self, stack: Stack, measure: str) -> None:
        self._stack, self._measure = stack, measure

    def __len__(self) -> int:
        return len(self._stack.layers)

    def __getitem__(self, index: Any) -> Any:
        return self._stack.matrix(self._stack.layers[index], self._measure)


def read_stack(scans: Sequence[StudyScan], atlas: str, file: IO[bytes]) -> Stack:
    """Read and check the scans' connectomes, and append them to ``file``."""
    first = scans[0].connectomes[atlas]
    stack = Stack(atlas, read_connectome(first).nodes, [], file)
    for done, scan in enumerate(scans):
        report_progress(f"Reading {atlas}", done / len(scans))
        connectome = read_connectome(scan.connectomes[atlas])
        _check(connectome, stack.nodes, scan.connectomes[atlas], first)
        matrices = connectome.matrices
        cells = np.flatnonzero(np.any([matrix != 0 for matrix in matrices.values()], axis=0))
        figures = describe_connectome(connectome)
        stack.layers.append(
            Layer(scan, connectome.centroids, figures, tuple(matrices), file.tell(), len(cells))
        )
        file.write(cells.astype(np.int64).tobytes())
        file.writelines(matrix.ravel()[cells].tobytes() for matrix in matrices.values())
    file.flush()
    return stack


def _check(connectome: Connectome, nodes: NodeTable, path: Path, first_path: Path) -> None:
    if connectome.nodes.names != nodes.names or not np.array_equal(connectome.nodes.ids, nodes.ids):
        raise BadDataError(
            f"{path} lists other nodes than {first_path}, so their matrices cannot be stacked. "
            "Run both with the same atlas table."
        )
    for measure, matrix in connectome.matrices.items():
        if measure not in MEASURES:  # a map may not reach an edge
            matrix = np.where(np.isnan(matrix), 0, matrix)
        symmetric = np.array_equal(matrix, matrix.T) or np.allclose(matrix, matrix.T)
        if not (symmetric and np.isfinite(matrix).all()):
            fault = "is not finite and symmetric"
        elif measure in SUMMED_MEASURES and matrix.min() < 0:
            fault = "has a negative weight"
        else:
            continue
        raise BadDataError(
            f"The {measure} matrix beside {path} {fault}. Run that participant again."
        )
