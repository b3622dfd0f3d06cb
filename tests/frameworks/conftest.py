from itertools import count

import pytest

from tests.frameworks.ranks import Job


@pytest.fixture
def new_job(tmp_path):
    numbers = count()
    return lambda script, **options: Job(tmp_path / str(next(numbers)), script, **options)
