"""Real series of maps that several packages are tested on."""

import pytest


@pytest.fixture(scope="session")
def amapa(data):
    return data / "cubes" / "mapbiomas-amapa-1985-2022" / "utm_cover_UHEFerreiraGomes_85a22.tif"


@pytest.fixture(scope="session")
def bungo(data):
    return data / "cubes" / "icraf-bungo-1990-2010"


@pytest.fixture
def bungo_legend(tmp_path):
    groups = dict.fromkeys((1, 2, 3), "vegetation") | {42: "water"}
    groups |= dict.fromkeys((10, 12, 14, 16, 17, 19, 20, 21, 23, 24, 25), "anthropic")
    rows = [
        f"  - {{code: {code}, name: Cover {code}, group: {group}, parent: {group}}}" for code, group in groups.items()
    ]
    path = tmp_path / "bungo.yaml"
    path.write_text("\n".join(["plantations: [16, 17]", "classes:", *rows]))
    return path
