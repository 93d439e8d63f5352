"""The majority vote of scikit-learn's own trees."""

import numpy as np


def vote(fitted, features):
    """The winning class and its votes, for (bands, rows, cols)."""
    rows = features.reshape(len(features), -1).T.astype(np.float32)
    choices = np.array([tree.predict(rows) for tree in fitted.estimators_])
    counts = np.array([(choices == index).sum(axis=0) for index in range(len(fitted.classes_))])
    return fitted.classes_[counts.argmax(axis=0)].reshape(features.shape[1:]), counts.max(axis=0).reshape(
        features.shape[1:]
    )
