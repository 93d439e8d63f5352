from collections import Counter

import numpy as np
import pytest

from lulcnet.execution import tallies


@pytest.mark.parametrize("at_once", [1, 7, 100, 10**6])
@pytest.mark.parametrize("sizes", [[0], [0, 0], [5], [300, 0, 1, 90, 200]])
def test_files_are_summed_alike_in_pieces_of_any_size(tmp_path, monkeypatch, at_once, sizes):
    monkeypatch.setattr(tallies, "ROWS_AT_ONCE", at_once)
    random, expected = np.random.default_rng(0), Counter()
    paths = [tmp_path / f"{index}.npy" for index in range(len(sizes))]
    for path, size in zip(paths, sizes, strict=True):
        rows = random.integers((-1, 0, 1), (40, 6, 10**12), (size, 3))
        for first, second, count in rows.tolist():
            expected[first, second] += count
        tallies.save_tally(path, tallies.add_tallies([rows], 2))
    tallies.sum_files(paths, 2, tmp_path / "total.npy")
    total = tallies.load_tally(tmp_path / "total.npy")
    assert total.tolist() == [[*keys, count] for keys, count in sorted(expected.items())]

    parts = list(tallies.tally_chunks(total, 9))
    assert [row for part in parts for row in part.tolist()] == total.tolist()
    assert sum(len(set(part[:, 0])) for part in parts) == len({first for first, _ in expected})
    assert all(len(part) < 9 + 6 for part in parts)
