import pytest
from programs import build_tests


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The folder in which the programs of tests/cpp have been built."""
    build_tests(folder := tmp_path_factory.mktemp("cpp"))
    return folder
