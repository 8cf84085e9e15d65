import pytest
from hypothesis import HealthCheck, settings

from tests import studies

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def throat():
    return studies.throat()


@pytest.fixture
def small():
    return studies.synthetic(30)
