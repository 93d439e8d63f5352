"""``gs://`` and ``az://``, against a stand-in for those services on loopback."""

import base64
import json

import pytest

from lulcnet.errors import InputError
from lulcnet.outputs.folder import open_output
from lulcnet.settings.keys import Settings
from lulcnet.storage.locations import Url, refresh_stores
from tests.making import patchy_cube, run, write_series
from tests.storage.buckets import Bucket
from tests.storage.servers import served
from tests.tiled_commands import contents

KEY = base64.b64encode(b"dummy key of the account").decode()
CHAIN = "[{gap_fill: {}}]"


@pytest.fixture(params=["gs", "az"])
def cloud(request, monkeypatch, tmp_path):
    with served("fake_clouds.py") as port:
        host = f"127.0.0.1:{port}"
        google = dict.fromkeys(("private_key", "private_key_id", "client_email"), "") | {"disable_oauth": True}
        variables = {
            "CPL_GS_ENDPOINT": f"http://{host}/",
            "GOOGLE_SERVICE_ACCOUNT_KEY": json.dumps(google),
            "GS_NO_SIGN_REQUEST": "YES",
            "CLOUDSDK_CONFIG": str(tmp_path),
            "CPL_MACHINE_IS_GCE": "NO",
            "GCE_METADATA_HOST": host,
            "GCE_METADATA_IP": host,
            "AZURE_STORAGE_CONNECTION_STRING": (
                f"DefaultEndpointsProtocol=http;AccountName=account;AccountKey={KEY};BlobEndpoint=http://{host}/account"
            ),
        }
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        refresh_stores()
        yield Bucket(Url(request.param, "maps/peta é"))
        refresh_stores()


def test_maps_are_filtered_within_a_bucket_and_then_are_up_to_date(cloud, tmp_path, capsys):
    maps = write_series(tmp_path / "maps", patchy_cube(1, (3, 70, 90)), nodata=0)
    keys = {"maps": cloud.upload(maps), "chain": CHAIN, "tile": 64, "out": cloud.url / "out"}
    found = cloud.download(run("filter", **keys), tmp_path / "out")
    assert contents(found) == contents(run("filter", maps=maps, chain=CHAIN, out=tmp_path / "clean"))
    assert not [*found.rglob("*.part")] and KEY not in (found / "lulcnet.json").read_text()
    run("filter", **keys)
    assert "is up to date" in capsys.readouterr().out


def test_a_second_writer_is_refused_and_files_are_set_aside(cloud):
    settings = Settings(out=cloud.url)
    with open_output(settings, "copy") as output:
        with pytest.raises(InputError, match="Another lulcnet is writing"), open_output(settings, "copy"):
            pass
        with output.file("a.txt", "", "job") as staged:
            staged.write_text("first")
        assert (output.set_aside("job", "earlier") / "a.txt").read_bytes() == b"first"
    with open_output(settings, "copy"):
        assert not (cloud.url / "a.txt").exists()
