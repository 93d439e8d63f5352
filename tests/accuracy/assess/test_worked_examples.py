"""Worked examples from the literature. Their numbers are typed in here, so these tests always run.

Those of Olofsson and Stehman were taken from the examples of the R package mapaccuracy 0.1.2 and from others'
transcriptions, and not from the articles. Where a printed figure does not follow from the article's own equations, the
comment gives it, and the test has the figure that NumPy computes from those equations.
"""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.accuracy.helpers import figures, save
from tests.making import run

# Olofsson, Foody, Herold, Stehman, Woodcock and Wulder (2014), Good practices for estimating area and assessing
# accuracy of land change. Remote Sensing of Environment 148, 42-57, doi:10.1016/j.rse.2014.02.015. Tables 8 and 9.
CLASSES = ["deforestation", "forest_gain", "stable_forest", "stable_non_forest"]
COUNTS = [[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]]
MAPPED_HECTARES = [18_000, 13_500, 288_000, 580_500]
PROPORTIONS = [
    [0.0176, 0, 0.0013, 0.0011],
    [0, 0.0110, 0.0016, 0.0024],
    [0.0019, 0, 0.2967, 0.0213],
    [0.0040, 0.0020, 0.0179, 0.6212],
]
ESTIMATES_AND_MARGINS = {
    "area": [(21_158, 6_158), (11_686, 3_756), (285_770, 15_510), (581_386, 16_282)],
    "user": [(0.88, 0.07), (0.73, 0.10), (0.93, 0.04), (0.96, 0.02)],
    "producer": [(0.75, 0.21), (0.85, 0.25), (0.93, 0.03), (0.96, 0.02)],  # two margins are printed as 0.23 and 0.01
}


@pytest.mark.parametrize("form", ["matrix", "samples"])
def test_olofsson_2014(tmp_path, form):
    if form == "matrix":
        given = save(tmp_path / "matrix.csv", map=CLASSES, **dict(zip(CLASSES, np.transpose(COUNTS), strict=True)))
    else:
        mapped, reference = np.repeat(np.indices((4, 4)).reshape(2, -1), np.ravel(COUNTS), axis=1)
        given = save(tmp_path / "samples.csv", map=np.take(CLASSES, mapped), reference=np.take(CLASSES, reference))
    areas = save(tmp_path / "areas.csv", stratum=CLASSES, area=MAPPED_HECTARES)
    out = run("assess", **{form: given}, areas=areas, out=tmp_path / "out")
    found = {key: (row.estimate, 1.96 * row.standard_error) for key, row in figures(out).items()}
    for measure, published in ESTIMATES_AND_MARGINS.items():
        for name, expected in zip(CLASSES, published, strict=True):
            assert found[measure, name] == approx(expected, abs=0.5 if measure == "area" else 0.005)
    assert found["overall", ""] == approx((0.95, 0.02), abs=0.005)
    shares = pd.read_csv(out / "matrix.csv").pivot(index="map", columns="reference", values="proportion")
    assert shares.to_numpy() == approx(np.array(PROPORTIONS), abs=5e-5)


def test_stehman_2014(tmp_path):
    """Stehman (2014), Estimating area and map accuracy for stratified random sampling when the strata are different
    from the map classes. International Journal of Remote Sensing 35, 4923-4939, doi:10.1080/01431161.2014.930207.
    """
    samples = save(
        tmp_path / "samples.csv",
        stratum=np.repeat(list("ABCD"), 10),
        map=[*"AAAAAAABBB", *"ABBBBBBBBB", *"BBCCCCCCBB", *"DDDDDDDDDD"],
        reference=[*"AAAAACBABC", *"ABBBBBAABB", *"CCCCCDDBBA", *"DDDDDDDCCB"],
    )
    areas = save(tmp_path / "areas.csv", stratum=list("ABCD"), pixels=[40_000, 30_000, 20_000, 10_000])
    found = figures(run("assess", samples=samples, areas=areas, out=tmp_path / "out"))
    for key, expected in {
        ("overall", ""): (0.63, 0.085),
        ("area", "A"): (0.35, 0.082),
        ("area", "C"): (0.20, 0.064),
        ("user", "B"): (0.574, 0.125),
        ("producer", "B"): (0.794, 0.1165),  # the standard error is printed as 0.114
    }.items():
        scale = 100_000 if key[0] == "area" else 1
        assert (found[key].estimate / scale, found[key].standard_error / scale) == approx(expected, abs=5e-4)


# Yulianto, Nugroho, Chulafak and Suwarsono (2021), Improvement in the accuracy of the postclassification of land use
# and land cover using Landsat 8 data based on the majority of segment-based filtering approach. CC BY.
# Each has the printed overall accuracy and kappa, and the counts with the map's classes as rows.
MASEGFIL = {
    "table 2, maximum likelihood": (
        0.736,
        0.684,
        """
        105  22   2   0   0   2   0   0   0   0   0
         32 199  27   0   0  10   0   0   1   0   0
         24  19  64   0   0   4  25  21  19   0   0
         11   0   1   5   0   0  37   1  24   0   0
          3   5   1   0   3   0   1  11   0   2   0
         27  49  22   0   0  33   2   1   6   0   0
         12   0   2   0   0   0 551   6  12   0   0
          1   0   2   0   0   0  31 357   6   1   0
         13   0  12   0   0   1  25   8 145   0   0
          0   0   0   0   0   0   0   4   0  59   5
          0   0   0   0   0   0   0   0   0   8  45
        """,
    ),
    "table 3, maximum likelihood, filtered": (
        0.817,
        0.779,
        """
        109   1   0   0   0   1   0   0   0   0   0
         30 261  28   0   0   9   0   0   0   0   0
         23   4  79   0   0   2  23  21   4   0   0
         14   0   1   4   0   0  21   1  20   0   0
          0   2   3   0   3   0   0   4   0   2   0
         28  26  13   0   0  38   0   1   4   0   0
         10   0   4   1   0   0 589  10   0   0   0
          4   0   0   0   0   0  18 365   1   3   0
         10   0   5   0   0   0  20   5 184   0   0
          0   0   0   0   0   0   1   2   0  60   4
          0   0   0   0   0   0   0   0   0   5  46
        """,
    ),
    "table 4, random forest": (
        0.777,
        0.731,
        """
        102  18   2   0   0   0   0   0   0   0   0
         40 198  21   0   0   7   1   0   0   0   0
         30  33  93   0   0   3  24  17  24   0   0
          4   0   1   4   0   0  14   0   0   0   0
          1   0   0   0   3   0   0   0   0   1   0
         16  45   9   0   0  40   1   0   2   0   0
         13   0   1   1   0   0 569  12   9   0   0
          1   0   3   0   0   0  23 360   6   1   1
         21   0   3   0   0   0  38  10 172   0   0
          0   0   0   0   0   0   2  10   0  66   3
          0   0   0   0   0   0   0   0   0   2  46
        """,
    ),
    "table 5, random forest, filtered": (
        0.852,
        0.821,
        """
        108   0   1   0   0   1   0   0   0   0   0
         27 268  21   0   0   8   0   0   0   0   0
         31   9  99   0   0   2  24  17   4   0   0
          3   0   0   4   0   0   4   0   0   0   0
          0   0   0   0   3   0   0   0   0   0   0
         24  17   4   0   0  39   0   0   0   0   0
         14   0   2   1   0   0 599   9   0   0   0
          3   0   1   0   0   0  14 374   0   4   0
         17   0   5   0   0   0  29   7 209   0   0
          1   0   0   0   0   0   2   2   0  65   5
          0   0   0   0   0   0   0   0   0   1  45
        """,
    ),
    "table 6, support vector machine": (
        0.775,
        0.730,
        """
        101  14   1   0   0   1   0   0   0   0   0
         39 227  25   0   0   9   0   0   1   0   0
         29  25  82   0   0   4  28  23  19   0   0
          6   0   1   4   0   0  24   0   3   0   0
          3   0   0   0   3   0   1   3   0   1   0
         17  28   9   0   0  36   1   4   4   0   0
         10   0   1   1   0   0 555   6   8   0   0
          1   0   3   0   0   0  26 360   7   1   1
         22   0  11   0   0   0  37   8 171   0   0
          0   0   0   0   0   0   0   5   0  66   5
          0   0   0   0   0   0   0   0   0   2  44
        """,
    ),
    "table 7, support vector machine, filtered": (
        0.843,
        0.810,
        """
        108   0   0   0   0   1   0   0   0   0   0
         36 277  27   0   0  14   0   0   0   0   0
         26   5  90   0   0   3  21  19   3   0   0
          7   0   0   4   0   0  13   0   0   0   0
          0   0   0   0   3   0   0   1   0   0   0
         19  12   7   0   0  32   0   1   0   0   0
         10   0   3   1   0   0 590   8   0   0   0
          4   0   1   0   0   0  18 370   0   4   0
         18   0   5   0   0   0  29   8 210   0   0
          0   0   0   0   0   0   1   2   0  65   5
          0   0   0   0   0   0   0   0   0   1  45
        """,
    ),
}


@pytest.mark.parametrize("table", MASEGFIL)
def test_yulianto_2021(tmp_path, table):
    overall, kappa, text = MASEGFIL[table]
    names, counts = [f"C_{code}" for code in range(11)], np.array(text.split(), int).reshape(11, 11)
    matrix = save(tmp_path / "matrix.csv", map=names, **dict(zip(names, counts.T, strict=True)))
    found = figures(run("assess", samples=matrix, out=tmp_path / "out"))
    assert [found[measure, ""].estimate for measure in ("overall", "kappa")] == approx([overall, kappa], abs=5e-4)
    assert found["overall", ""].samples == 2127
    if table.startswith("table 2"):
        assert [found[side, "C_0"].estimate for side in ("user", "producer")] == approx([0.802, 0.461], abs=5e-4)
