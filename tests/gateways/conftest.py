import pytest

from gtpd.sim.gateways import FixExchange, NativeExchange
from tests.support.gateways import PASSWORD, FixRig, NativeRig


@pytest.fixture
def rig(tmp_path):
    rig = FixRig(tmp_path)
    yield rig
    rig.core.store.close()


@pytest.fixture
def fix(rig):
    """A FIX session logged on to the primary. Both sides are at 2."""
    rig.log_on()
    return rig


@pytest.fixture
def native(tmp_path):
    rig = NativeRig(tmp_path)
    yield rig
    rig.core.store.close()


@pytest.fixture
def fix_exchange():
    with FixExchange(password=PASSWORD) as exchange:
        yield exchange


@pytest.fixture
def native_exchange():
    with NativeExchange(password=PASSWORD) as exchange:
        yield exchange
