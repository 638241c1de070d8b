"""Lossless costs against PyPSA's `optimize`, on seeded networks with snapshots, storage, ramps and commitment.

python benchmarks/pypsa_horizons.py [COUNT]
"""

import logging
import sys
import warnings
from pathlib import Path

import lossdsl

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from pypsa_samples import random_horizon

TOLERANCE = 1e-6


def difference(seed: int) -> float:
    source = random_horizon(seed)
    is_committed = source.generators["committable"].any()
    model = lossdsl.load_model("lossless").replace(minimum_output="commit" if is_committed else "keep")
    result = model.solve(lossdsl.from_pypsa(source, snapshots=source.snapshots))
    status = source.optimize(log_to_console=False, solver_options={"mip_rel_gap": 1e-9})
    assert status == ("ok", "optimal") and result.status == "optimal", (seed, status, result.message)
    print(f"{seed:3} {result.cost:16.4f} {source.objective:16.4f}  {result.solver}")
    return abs(result.cost / source.objective - 1)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    differences = [difference(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 50)]
    print(f"{len(differences)} networks. The largest relative difference is {max(differences):.1e}.")
    sys.exit(max(differences) > TOLERANCE)
