import pytest

from study.study_files import Files


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
