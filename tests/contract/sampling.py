"""Cross registries into test cases, of which the quick tests run a seeded sample."""

import zlib
from itertools import product

import pytest

SEED = "contract"  # another word draws another sample
IN_CI = 0.4  # of each crossing, so that .ci/run stays well under 20 minutes


def crossed(*registries, share, salt=""):
    """One case for each combination of names; all but about `share` are marked slow.

    All but about `IN_CI` are also marked exhaustive, and are left to `.ci/run exhaustive`.

    Whether a case is drawn depends on its own name and `salt` alone, so a new entry in a
    registry leaves the rest of the sample as it was. Give each test its own `salt`.
    """
    cases = []
    for names in product(*registries):
        label = "-".join(map(str, names))
        draw = zlib.crc32(f"{SEED} {salt} {label}".encode()) / 2**32
        marks = [] if draw < share else [pytest.mark.slow]
        if draw >= IN_CI:
            marks.append(pytest.mark.exhaustive)
        cases.append(pytest.param(*names, id=label, marks=marks))
    return cases
