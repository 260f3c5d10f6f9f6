import pytest

from connectome_wf.interfaces.report import DrawScan


@pytest.fixture(scope="session")
def results(finished_run):
    """What the shared run's report was made from."""
    from nipype.utils.filemanip import loadpkl

    inputs = loadpkl(next(finished_run.out_dir.rglob("report/_inputs.pklz")))
    return DrawScan(**inputs).read_results()
