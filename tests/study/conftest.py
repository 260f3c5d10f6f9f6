import pytest
from made_up_results import make_study


@pytest.fixture
def made(tmp_path):
    return make_study(tmp_path)
