from dataclasses import replace
from functools import partial

import pytest
from planetary_computer import sas
from planetary_computer.settings import Settings as SigningSettings

from lulcnet.catalogs.known import CATALOGS
from lulcnet.catalogs.retries import RetryPolicy
from tests.catalogs.service import AREA, Service, publish_scene


@pytest.fixture(autouse=True)
def service(monkeypatch):
    """Every catalogue, the token service and S3 are this server. Waits are only noted, in ``waits``."""
    service = Service()
    for name, catalog in CATALOGS.items():
        monkeypatch.setitem(CATALOGS, name, replace(catalog, address=service.address))
    service.waits = []
    monkeypatch.setattr(RetryPolicy, "sleep", lambda _, seconds: service.waits.append(seconds))
    monkeypatch.setenv("PC_SDK_SAS_URL", f"{service.address}/token")
    monkeypatch.setenv("PC_SDK_SUBSCRIPTION_KEY", "")
    monkeypatch.setenv("AWS_ENDPOINT_URL", service.address)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    SigningSettings.get.cache_clear()
    with service:
        yield service


@pytest.fixture
def publish(service, tmp_path):
    return partial(publish_scene, service, tmp_path)


@pytest.fixture
def keys(service, tmp_path):
    return {"catalog": service.address, "area": AREA, "years": 2020, "out": tmp_path / "scenes"}


@pytest.fixture
def with_tokens(service, monkeypatch):
    """The server's files need Planetary Computer's tokens."""
    monkeypatch.setattr(sas, "BLOB_STORAGE_DOMAIN", service.host)
    service.token_life = 3600
