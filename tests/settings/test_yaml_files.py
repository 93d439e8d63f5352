import pytest

from lulcnet.errors import InputError
from lulcnet.settings.yaml_files import parse_yaml, read_yaml

CLEAN = "out: São José\nyears: 2000_2005\nchain:\n  - no\n  - 010\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.replace("São José", "“São José”").encode(),
        f"```yaml\n{CLEAN}```\n".encode(),
    ],
)
def test_yaml_as_people_save_it(tmp_path, data):
    (tmp_path / "a.yaml").write_bytes(data)
    assert read_yaml(tmp_path / "a.yaml") == {"out": "São José", "years": "2000_2005", "chain": ["no", "010"]}


def test_merges_and_no_interpolation():
    read = parse_yaml("a: &a {x: 1}\nb: &b {x: 2, y: 2}\nc: {<<: [*a, *b], z: '${oc.env:HOME}'}", "f")
    assert read["c"] == {"x": "1", "y": "2", "z": "${oc.env:HOME}"}


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(28))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: !!python/name:os.getcwd", "tags are not read"),
        ("a: 1\na: 2", "line 2, has the key 'a'"),
        ("a:\n\t- 1", "line 2.*not tabs"),
        ('a: "C:\\Users\\me"', "single quotes"),
        ("[" * 100_000, "32 levels"),
        ("a: &a [*a]", "32 levels"),
        (ALIASES, "200,000 values"),
        ("#" * 4_000_001, "4,000,000 bytes"),
    ],
    ids=range(8),
)
def test_refusals(tmp_path, text, cause):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_yaml(tmp_path / "a.yaml")
