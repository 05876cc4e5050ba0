"""A study's tables and pages, from many results."""

from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from natgait._report.clinical import clinical_page
from natgait._report.page import plotly_script
from natgait._report.study import study_page
from natgait._stages.study import StudyOptions, make_study
from natgait.bridge.text import escape_surrogates
from natgait.core.errors import InputError, PathArg
from natgait.core.notes import Notes
from natgait.results.batch_folder import PLOTLY
from natgait.results.folder import REPORT
from natgait.results.study import folder as study_folder
from natgait.results.study import tables
from natgait.results.study.records import Omission
from natgait.results.study.study import StudyRecord
from natgait.results.study.summary import study_summary

if TYPE_CHECKING:
    import pandas as pd


class Study:
    """What `study` found. Its tables are pandas frames with the rows and columns of its files, in
    degrees, N m/kg, W/kg and body weights. Names in them are text, exactly as they were given.
    """

    def __init__(self, record: StudyRecord) -> None:
        self._record = record

    @property
    def curves(self) -> "pd.DataFrame":
        """A row for each percent of each cycle."""
        return _frame(tables.curves_table(self._record))

    @property
    def measures(self) -> "pd.DataFrame":
        """A row for each cycle."""
        return _frame(tables.measures_table(self._record))

    @property
    def subjects(self) -> "pd.DataFrame":
        """A row for each subject, condition and side, with means, deviations and counts."""
        return _frame(tables.subjects_table(self._record))

    @property
    def left_out(self) -> "pd.DataFrame":
        """A row for each result or cycle that is not in the tables, with the `reason`."""
        import pandas as pd

        return pd.DataFrame(list(self._record.omissions), columns=list(Omission._fields))

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return study_summary(self._record)

    @property
    def warnings(self) -> list[str]:
        return self._record.notes.warnings

    def save(self, folder: PathArg) -> None:
        """Write the folder. It may replace an earlier study, and nothing else."""
        record, summary = self._record, self.summary
        is_ascii = all("".join(trial.source.labels).isascii() for trial in record.trials)
        files: dict[str, str | Iterator[str]] = {
            study_folder.CURVES: tables.table_text(tables.curves_table(record), is_ascii),
            study_folder.MEASURES: tables.table_text(tables.measures_table(record), is_ascii),
            study_folder.SUBJECTS: tables.table_text(tables.subjects_table(record), is_ascii),
            REPORT: study_page(
                record, escape_surrogates(Path(folder).resolve().name), summary["pages"]
            ),
        }
        for subject, path in summary["pages"].items():
            files |= {PLOTLY: plotly_script(), path: self._report(subject)}
        study_folder.write_study(Path(folder), files, summary)

    def _report(self, subject: str) -> Iterator[str]:
        """It is made only as it is written, so that the reports are never all in memory."""
        yield clinical_page(self._record, subject, f"../{PLOTLY}")


def _frame(table: tables.TidyTable) -> "pd.DataFrame":
    import pandas as pd

    parts = list(table.parts)
    keys = pd.DataFrame([key for own, _ in parts for key in own], columns=list(table.keys))
    numbers = np.concatenate([values for _, values in parts])
    return pd.concat([keys, pd.DataFrame(numbers, columns=list(table.numbers))], axis=1)


def study(
    results: PathArg | Sequence[PathArg],
    output: PathArg | None = None,
    *,
    pattern: str | None = None,
    reference: PathArg | None = None,
    reference_condition: str | None = None,
    exclude: str | Sequence[str] = (),
    keep_estimated: bool = False,
    compare: Sequence[str] | None = None,
    reports: bool = True,
    jobs: int | None = None,
    status: Callable[[str], None] | None = None,
) -> Study:
    """Gather the gait cycles of result folders, or of all that lie under a folder such as a
    batch's, and write their tables and pages to the folder `output`.

    - `pattern`: how the end of a result's path names its labels, as in "{subject}/{condition}/*".
      The other fields are {group} and {trial}.
    - `reference`: another study's folder, for the reference band and the Gait Profile Score.
      `reference_condition` takes only one of its conditions or groups.
    - `exclude`: results, as in "ann/walk2", or cycles, as in "ann/walk2:left:1".
    - `keep_estimated`: average the kinetics of estimated loads with those of measured ones.
    - `compare`: two conditions or two groups, whose whole curves are tested with spm1d.
    - `reports`: whether each subject gets a clinical report.
    - `jobs`: how many processes read the results. By default, up to three if there are many.
    - `status`: called with what is being done, and how much of it is.
    """
    if jobs is not None and jobs < 1:
        raise InputError("jobs must be 1 or more")
    if output is not None:
        study_folder.check_study_target(Path(output))
    folders = [Path(p) for p in ([results] if isinstance(results, str | PathLike) else results)]
    names, notes = [exclude] if isinstance(exclude, str) else list(exclude), Notes()
    options = StudyOptions(
        pattern, reference, reference_condition, names, keep_estimated, compare, reports
    )
    made = Study(make_study(folders, options, notes, jobs=jobs, status=status))
    if output is not None:
        if status:
            status("writing the tables and pages")
        made.save(output)
    notes.announce()
    return made
