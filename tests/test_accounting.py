import json
from dataclasses import dataclass

from lulcnet.accounting import account_for, keeping_accounts
from lulcnet.messages import collected_notices
from lulcnet.outputs.folder import open_output
from lulcnet.settings.keys import Settings, key, to_json


def run(folder, text, *account):
    with keeping_accounts():
        if account:
            account_for(*account)
        with open_output(Settings(out=folder), "test") as output, output.file("result.txt") as path:
            path.write_text(text)
    return json.loads((folder / "lulcnet.json").read_text()).get("accounting")


def test_only_an_unexpected_reason_gives_a_notice():
    with collected_notices() as notices:
        account_for("pixels", 100, {"nodata": 60, "of no class": 0}, expected=["nodata"])
        account_for("rows of a.csv", 2000, {"outside the imagery": 1500, "with no year": 1}, remedy="Check the CRS.")
    assert notices == [
        "1,501 of 2,000 rows of a.csv are left out: 1,500 outside the imagery; 1 with no year. Check the CRS."
    ]


def test_a_folder_keeps_its_accounts_until_its_results_change(tmp_path):
    first = {"rows": {"total": 20, "used": 4, "left_out": {"empty": 16}}}
    assert run(tmp_path, "a", "rows", 20, {"empty": 16}) == first
    assert run(tmp_path, "a") == first
    assert run(tmp_path, "b", "pixels", 9, {}) == {"pixels": {"total": 9, "used": 9, "left_out": {}}}


def test_an_added_key_is_stored_only_if_it_is_set():
    @dataclass(frozen=True)
    class Keys:
        old: int = key("A released key.", 1)
        new: int | None = key("An added key.", None, stored_if_set=True)

    assert (to_json(Keys()), to_json(Keys(new=0))) == ({"old": 1}, {"old": 1, "new": 0})
