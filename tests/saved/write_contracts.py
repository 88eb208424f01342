"""Write the fixtures of laws with masses, payments and totals. They never change.

Usage, from the top folder: python -m tests.saved.write_contracts
"""

import json
import pickle
from pathlib import Path

from scipy import stats

from skphase.distributions import CuredDistribution, PhaseType, PointMassDistribution
from skphase.risk import aggregate_loss

FOLDER = Path(__file__).parent / "contracts"
POINTS = [0.0, 30.0, 200.0, 900.0]


def main():
    FOLDER.mkdir()
    loss = PhaseType([0.25, 0.75], [[-0.02, 0.01], [0, -0.003]])
    masses = PointMassDistribution(loss, {0: 0.6, 200: 0.1})
    laws = {
        "masses": masses,
        "cured masses": PointMassDistribution(CuredDistribution(loss, 0.2), {0: 0.5}),
        "payment": masses.payment(50, 400, 0.5),
        "unlimited payment": loss.payment(50),
    }
    total = aggregate_loss(laws["payment"], stats.poisson(4))
    totals = {
        "total": total,
        "total of scipy": aggregate_loss(
            stats.gamma(2, scale=50), stats.nbinom(3, 0.5)
        ),
        "payment on a total": total.payment(100, 1000, 0.8),
        "excess of a total": 2 * total.excess(100),
    }
    (FOLDER / "laws.pickle").write_bytes(pickle.dumps(laws, 4))
    (FOLDER / "totals.pickle").write_bytes(pickle.dumps(totals, 4))
    expected = {
        name: {"json": law.to_json(), "sf": law.sf(POINTS).tolist()}
        for name, law in (laws | totals).items()
    }
    (FOLDER / "laws.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
