import pytest

from bcsm_rt import _kernel


@pytest.fixture(params=_kernel.instruction_sets(), scope="module")
def instruction_set(request):
    """Run a module's tests on every instruction set that this CPU has."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BCSM_RT_ISA", request.param)
        assert _kernel.instruction_set() == request.param
        yield
