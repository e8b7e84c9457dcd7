import pytest

from tests.support.channel import Channel


@pytest.fixture
def channel():
    return Channel()
