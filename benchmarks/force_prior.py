"""Learn the prior of `--sharing estimate` anew, and write solver/gait/force_prior.json."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from natgait.solver.gait.events import detect_stances
from natgait.solver.gait.force_prior import KNOTS, stance_features
from natgait.solver.sharing.kinematic import kinematic_sharing
from tests.support.plate_free import TEACHING, walks

CREDITS = [
    "Schreiber C, Moissenet F (2019). A multimodal dataset of human gait at different walking "
    "speeds established on injury-free adult participants. Scientific Data 6, 111. CC BY 4.0.",
    "The sample data of biomechZoo: Dixon PC, Loh JJ, Michaud-Paquette Y, Pearsall DJ (2017). "
    "Computer Methods and Programs in Biomedicine 140, 1-10. MIT licence.",
]
# The penalties on a weight, and on its change from knot to knot.
SMALL, SMOOTH = 0.003, 0.1


def lessons(trials):
    """Each stance on a plate: its terms, and what its measured force adds to the base."""
    found = []
    for analyse in trials.values():
        record = analyse(sharing="measured")._record
        gait, plates, on_plate = record.gait, record.plates, record.ground_reaction.on_plate
        standing = detect_stances(gait)
        for stance in stance_features(gait, standing, kinematic_sharing(gait, standing)):
            if on_plate[stance.foot, stance.frames].mean() > 0.8:
                force = plates[stance.foot, stance.frames, :3] / gait.weight
                found.append(
                    (stance.terms, np.einsum("fij,fj->fi", stance.axes, force) - stance.base)
                )
    return found


def trained(laboratories):
    """The weights of each component. Each laboratory counts alike, however many stances it has."""
    weights = []
    for axis in range(3):
        normal = target = 0.0
        for own in laboratories:
            for terms, forces in own:
                rows = terms[axis].T * 8 / (len(forces) * len(own) * len(laboratories))
                normal, target = normal + rows @ terms[axis], target + rows @ forces[:, axis]
        steps, count = np.diff(np.eye(KNOTS), axis=0), len(target) // KNOTS
        held = np.diag([1e-3] + [1.0] * (count - 1))  # The mean curve is free.
        penalty = np.kron(held, SMALL * np.eye(KNOTS) + SMOOTH * steps.T @ steps)
        weights.append(np.linalg.solve(normal + penalty, target))
    return weights


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = trained([lessons(walks()[name]) for name in TEACHING])
    rows = [",\n   ".join(map(json.dumps, w.reshape(-1, KNOTS).round(4).tolist())) for w in found]
    weights = ",\n".join(f"  [{own}]" for own in rows)
    text = f'{{"learnt_from": {json.dumps(CREDITS, indent=2)},\n"weights": [\n{weights}\n]}}\n'
    (Path(__file__).parents[1] / "solver/gait/force_prior.json").write_text(text)
