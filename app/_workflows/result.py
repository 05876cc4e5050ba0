"""The Result that the analyses return."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from natgait._report.result import result_page
from natgait.core.diagnostics import JSON_KEYS, Diagnostic
from natgait.core.errors import NatgaitWarning, PathArg
from natgait.core.notes import Notes
from natgait.models.model import Model
from natgait.results.analysis_folder import (
    MUSCLES,
    AnalysisRecord,
    analysis_files,
    check_analysis_target,
)
from natgait.results.clinical import clinical_curves
from natgait.results.cycles import CYCLE_COLUMNS, cycle_rows, cycles_of
from natgait.results.folder import REPORT, read_result, write_result
from natgait.results.origin import origin_rows
from natgait.results.record import ResultRecord
from natgait.results.summary import summary_of

if TYPE_CHECKING:
    import pandas as pd

    from natgait._workflows.muscles import MuscleForces


class Result:
    """One analysed trial. Get one from `run`, `inverse_dynamics`, `demo` or `load_result`.

    Tables are pandas frames indexed by time (s), in SI units and radians, with the columns of the
    result folder's files. Vectors are in ground axes.
    """

    def __init__(self, record: ResultRecord) -> None:
        self._record = record
        self._muscles: MuscleForces | None = None

    @property
    def model(self) -> Model:
        """The model that the loads belong to, which after a fit is the fitted one."""
        return self._record.model

    @property
    def motion(self) -> "pd.DataFrame":
        """The smooth coordinates (rad or m) of the whole trial."""
        # A fitted motion is stored with one more row at either end, for its spline's sake.
        own = slice(1, -1) if self._record.trial.fit else slice(None)
        return self._record.trial.motion.rows(own).to_frame()

    @property
    def forces(self) -> "pd.DataFrame":
        """Generalized forces (N m or N), under OpenSim's column names."""
        return self._record.joints.forces.to_frame()

    @property
    def joint_reactions(self) -> "pd.DataFrame":
        """Each joint's net force (N) and moment (N m, about its centre) on its outer body."""
        return self._record.joints.reactions.to_frame()

    @property
    def joint_powers(self) -> "pd.DataFrame":
        """Each joint's power (W), positive when it generates energy."""
        return self._record.joints.powers.to_frame()

    @property
    def loads(self) -> "pd.DataFrame | None":
        """The loads that were applied, as force (N), point (m) and torque (N m)."""
        table = self._record.external.applied
        return table.to_frame() if table else None

    @property
    def plates(self) -> "pd.DataFrame | None":
        """The measured loads on the feet, with the columns and times of `loads`."""
        table = self._record.external.plates
        return table.to_frame() if table else None

    @property
    def load_origin(self) -> "pd.DataFrame | None":
        """Whether the load on the `right` and the `left` foot is "measured", "estimated" or
        "absent". It is None for a model that does not stand on two feet.
        """
        import pandas as pd

        if self._record.ground is None:
            return None
        heading, *rows = origin_rows(self._record.ground)
        return pd.DataFrame(rows, columns=list(map(str, heading))).set_index("time")

    @property
    def cycles(self) -> "pd.DataFrame":
        """Each gait cycle's `start`, `end` and `toe_off` (s), indexed by side and cycle. Its
        `loads` are "plates" if the whole stance was measured, else "estimated" or "none".
        """
        import pandas as pd

        rows = [[cycle.side, cycle.number, *cycle.cells] for cycle in cycles_of(self._record)]
        frame = pd.DataFrame(rows, columns=["side", "cycle", *CYCLE_COLUMNS])
        return frame.set_index(["side", "cycle"]).sort_index()

    @property
    def gait_cycles(self) -> "pd.DataFrame":
        """Each leg's angles (degrees), moments (N m/kg) and powers (W/kg) from 0 to 100% of each
        cycle, indexed by side, cycle and percent. `cycles` says where each one's loads come from.

        Beside measured cycles, the moments and powers of the others are NaN, unless the trial was
        analysed with `keep_estimated`.
        """
        import pandas as pd

        heading, *rows = cycle_rows(self._record)
        frame = pd.DataFrame(rows, columns=list(map(str, heading)))
        frame = frame.drop(columns=list(CYCLE_COLUMNS))
        return frame.set_index(["side", "cycle", "percent"]).sort_index()

    @property
    def emg(self) -> "pd.DataFrame | None":
        """The envelope of each EMG channel, as a share of its largest value in the trial."""
        table = self._record.trial.observations.emg
        return table.to_frame() if table else None

    @property
    def clinical_curves(self) -> "pd.DataFrame":
        """Angles (degrees), moments (N m/kg), powers (W/kg) and the ground reaction (body weights),
        indexed by side and time, with the same clinical signs on both sides for any model.

        What the model cannot give is NaN. `load_origin` says where the loads were measured.
        """
        import pandas as pd

        tables = clinical_curves(self._record)
        if remark := tables["right"].header.get("remark"):
            warnings.warn(remark, NatgaitWarning, stacklevel=2)
        return pd.concat({side: own.to_frame() for side, own in tables.items()}, names=["side"])

    @property
    def muscles(self) -> "MuscleForces | None":
        """The `MuscleForces` that `run` found with `muscles=True`, or None."""
        return self._muscles

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds: settings, inferences, events, phases, errors and warnings."""
        return summary_of(self._record)

    @property
    def warnings(self) -> list[str]:
        return self._record.warnings

    @property
    def diagnostics(self) -> "pd.DataFrame":
        """All that was found wrong or doubtful, causes first: a row for each, with its `code`,
        `grade`, `message`, `advice`, `times` (s), `side` and `quantities`.
        """
        return diagnostics_frame(self._record.diagnostics)

    @property
    def verdict(self) -> str:
        """ "good", "check" or "unusable". The reasons are in the summary, under "verdict"."""
        return self._record.verdict.grade

    def save(self, folder: PathArg) -> None:
        """Write the result folder. It may replace an earlier result, and nothing else."""
        write(Path(folder), self._record, muscles=self._muscles._record if self._muscles else None)


def diagnostics_frame(diagnostics: Sequence[Diagnostic]) -> "pd.DataFrame":
    import pandas as pd

    columns = list(JSON_KEYS)
    return pd.DataFrame([diagnostic.to_json() for diagnostic in diagnostics], columns=columns)


def write(
    folder: Path,
    result: ResultRecord,
    extras: Mapping[str, str | bytes] | None = None,
    page: bool = True,
    muscles: AnalysisRecord | None = None,
) -> None:
    """Write a result folder in one step, with its `muscles`, and its page unless told not to."""
    files: dict[str, str | bytes] = {}
    if muscles is not None:
        check_analysis_target(folder / MUSCLES, muscles.kind)
        files = {f"{MUSCLES}/{name}": text for name, text in analysis_files(muscles).items()}
    if page:
        files[REPORT] = result_page(result, [muscles] if muscles else [])
    write_result(folder, result, list(result.trial.inputs.values()), {**files, **(extras or {})})


def load_result(folder: PathArg) -> Result:
    """Open a result folder written by this or any earlier release."""
    return Result(read_result(Path(folder), Notes()))
