"""Slow and obvious versions of the change kernels."""

import numpy as np


def cross_tabulate(cube, classes, weights, masks, periods):
    """Pixels and weights by zone, with a mask for each zone."""
    coverage = np.zeros((2, len(masks), len(cube), classes), np.int64)
    matrices = np.zeros((2, len(masks), len(periods), classes, classes), np.int64)
    for zone, mask in enumerate(masks):
        for measure, amounts in enumerate((1, weights[mask])):
            for year, plane in enumerate(cube):
                np.add.at(coverage[measure, zone, year], plane[mask], amounts)
            for index, (first, last) in enumerate(periods):
                np.add.at(matrices[measure, zone, index], (cube[first][mask], cube[last][mask]), amounts)
    coverage[..., 0] = matrices[..., 0, 0] = 0
    return coverage, matrices


def follow(letters, years, from_state=False):
    """Annual code, cumulative loss, secondary and age of one pixel: V, S (secondary), A, O (other), and - for a gap."""
    seen = letters.replace("-", "")
    if not seen:
        return [(0, 255, 255, 255)] * len(letters)
    classes = ""
    for letter in letters:
        classes += letter if letter != "-" else classes[-1:] or seen[0]
    filled = classes.replace("S", "V")
    uneven = years[-1] - years[0] >= len(years)
    state, states, lost, born, rows = None, "", 0, None, []
    for t, letter in enumerate(filled):
        past = states if from_state else filled[:t]
        needed = 2 if t < len(filled) - 1 else 3
        needed = min(needed, len(states.lstrip("O"))) if from_state else needed
        loss = past.endswith("V" * needed) and filled[t : t + 2] in ("AA", "A")
        gain = past.endswith("A") and filled[t : t + 3] == "VVV"
        if state is None:
            state, born = {"V": 2, "S": 3, "A": 1, "O": None}[classes[t]], years[t]
        if state == 2 and classes[t] == "S" and (uneven or classes[t + 1 : t + 2] != "V"):
            state, born = 3, years[t]
        code = 7 if letter == "O" else state
        if state in (2, 3) and letter == "A" and (loss or uneven):
            code, state, lost = {2: 4, 3: 6}[state], 1, 1
        elif state == 1 and letter == "V" and (gain or uneven):
            code, state, born = 5, 3, years[t]
        states += {None: "O", 1: "A", 2: "V", 3: "V"}[state]
        rows.append((code, lost, code in (3, 5), min(years[t] - born + 1, 254) if code in (3, 5) else 0))
    return rows
