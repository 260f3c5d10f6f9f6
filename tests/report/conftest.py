import pytest
from studies import stages

from connectome_wf.interfaces.report import DrawScan


@pytest.fixture(scope="session")
def results(finished_run, tmp_path_factory):
    """What the shared run's report was made from."""
    given, draw = stages(finished_run.out_dir, tmp_path_factory.mktemp("stages")), DrawScan()
    stem = finished_run.out_dir / "sub-01/dwi/sub-01"
    given |= {"quality": f"{stem}_quality.json", "profiles": f"{stem}_profiles.tsv"}
    draw.inputs.trait_set(**{port: given[port] for port in draw.inputs.get() if port in given})
    draw.inputs.atlases = ["aparc"]
    return draw.read_results()
