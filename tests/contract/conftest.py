import pytest

from tests.contract import all_cases


def pytest_generate_tests(metafunc):
    """Run each test on every case; ``@pytest.mark.needs`` picks those with a given role."""
    marker = metafunc.definition.get_closest_marker("needs")
    cases = [case for case in all_cases() if marker is None or marker.kwargs["role"](case)]
    metafunc.parametrize("case", [pytest.param(case, id=case.name) for case in cases])
