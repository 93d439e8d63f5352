import pytest

from tests.models.worlds import KINDS, World


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    return World(tmp_path_factory.mktemp("world"))


@pytest.fixture(scope="session")
def trained(world, tmp_path_factory):
    """A model folder of each kind, trained once. Tests must not change it."""
    folders = {}

    def folder(kind):
        if kind not in folders:
            folders[kind] = world.train(kind, tmp_path_factory.mktemp(kind) / "model")
        return folders[kind]

    return folder


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param
