"""What the analyses of a stored result share."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from natgait._report.analyses import analysis_page
from natgait._workflows.report import refresh_parent
from natgait._workflows.result import Result, diagnostics_frame, load_result
from natgait.core.diagnostics import Diagnostic
from natgait.core.errors import PathArg
from natgait.results.analysis_folder import (
    AnalysisRecord,
    check_analysis_target,
    write_analysis,
)
from natgait.results.folder import REPORT
from natgait.results.record import ResultRecord

if TYPE_CHECKING:
    import pandas as pd


class Analysis:
    """Public: `summary`, `warnings`, `diagnostics` and `save`."""

    def __init__(
        self,
        analysis: AnalysisRecord,
        files: Mapping[str, str | bytes] | None = None,
        scene: ResultRecord | None = None,
    ) -> None:
        """The page shows the moving body of the result `scene`, if one is given."""
        self._record, self._files, self._scene = analysis, files or {}, scene

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return copy.deepcopy(self._record.summary)

    @property
    def warnings(self) -> list[str]:
        return list(self._record.summary["warnings"])

    @property
    def diagnostics(self) -> "pd.DataFrame":
        """The warnings as data, with the columns of `Result.diagnostics`."""
        return diagnostics_frame([*map(Diagnostic.from_json, self._record.summary["diagnostics"])])

    def save(self, folder: PathArg) -> None:
        """Write the folder. It may replace an earlier one of this kind, and nothing else."""
        page = analysis_page(self._record, self._scene)
        write_analysis(Path(folder), self._record, {**self._files, REPORT: page})
        refresh_parent(Path(folder))

    def _frame(self, name: str) -> "pd.DataFrame":
        return self._record.tables[name].to_frame()


def open_result(
    result: Result | PathArg, kind: str, output: PathArg | None
) -> tuple[ResultRecord, Path | None]:
    """The result and its folder. A bad `output` is refused now, before the long work."""
    record = (result if isinstance(result, Result) else load_result(result))._record
    if output is not None:
        check_analysis_target(Path(output), kind)
    return record, None if isinstance(result, Result) else Path(result)
