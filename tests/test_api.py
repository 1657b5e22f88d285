"""The released names keep importing."""

import pytest

import resetsynth as rs
import sos

RELEASED = {
    rs: "Automaton Controller InputError OutsideRegionError Region Result Run Sweep check export load_controller "
    "load_model plot reachable run simulate sweep synthesize",
    sos: "Certificate Program Solution Solver SolverError decompose integral lie",
}


@pytest.mark.parametrize("package", RELEASED, ids=lambda package: package.__name__)
def test_every_released_name_imports(package):
    names = RELEASED[package].split()
    assert set(names) <= set(package.__all__)
    assert [getattr(package, name).__name__ for name in package.__all__] == package.__all__


def test_the_progress_bars_that_the_cases_teach():
    from resetsynth.report.progress import progress_bars

    with progress_bars() as progress:
        assert rs.synthesize("loop", progress=progress).verdict == "proved"
