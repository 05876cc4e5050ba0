"""Reports of stored results."""

import os
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from natgait._report.clinical import clinical_page
from natgait._report.result import result_page
from natgait._report.strides import several_page
from natgait._stages.study import StudyOptions, make_study
from natgait.bridge.output import backup_foreign_files, publish
from natgait.core.errors import InputError
from natgait.core.notes import Notes
from natgait.results.analysis_folder import find_analyses, is_analysis, read_analysis, result_digest
from natgait.results.batch_folder import OWN_NAMES
from natgait.results.folder import REPORT, SUMMARY, read_result
from natgait.results.study.folder import is_study

# More curves than this cannot be told apart.
_MOST_OVERLAID = 8


def report(
    results: str | PathLike[str] | Sequence[str | PathLike[str]],
    output: str | PathLike[str] | None = None,
    *,
    mean: bool | None = None,
    clinical: bool = False,
    pattern: str | None = None,
    reference: str | PathLike[str] | None = None,
    reference_condition: str | None = None,
    exclude: str | Sequence[str] = (),
    keep_estimated: bool = False,
) -> Path:
    """Write the page of one result folder, or of several, and return its path.

    One result's page takes in the analyses of it that lie in its folder, beside it, or among
    `results`. Several are overlaid, or with `mean` shown as mean and spread, which is the default
    for more than eight. `output` is an .html file, or a folder for report.html.

    The `clinical` report is of one person's results, or of the folders that hold them. The
    arguments after it are those of `study`, and any of them asks for this report.
    """
    folders = [Path(p) for p in ([results] if isinstance(results, str | PathLike) else results)]
    names, notes = [exclude] if isinstance(exclude, str) else list(exclude), Notes()
    options = StudyOptions(pattern, reference, reference_condition, names, keep_estimated)
    if clinical or options != StudyOptions(exclude=[]):
        if mean is not None:
            raise InputError("a clinical report shows both the cycles and their mean")
        page, target = _clinical_page(folders, options, notes), Path("gait-report.html")
    else:
        page, target = _results_page(folders, mean)
    if output is not None:
        is_file = Path(output).suffix.lower() in (".html", ".htm")
        target = Path(output) if is_file else Path(output, REPORT)
    publish(
        target.parent,
        {**backup_foreign_files(target.parent, [target.name], Notes()), target.name: page},
    )
    notes.announce()
    return target


def _clinical_page(folders: list[Path], options: StudyOptions, notes: Notes) -> str:
    study = make_study(folders, options, notes, one_subject=True)
    return clinical_page(study, next(iter(study.subject_rows)))


def _results_page(folders: list[Path], mean: bool | None) -> tuple[str, Path]:
    """The page, and where it goes by default."""
    if len(folders) > 1:  # A wildcard over a batch's output also gives the batch's own files.
        folders = [p for p in folders if p.name not in OWN_NAMES and not is_study(p)]
    given = [folder for folder in folders if is_analysis(folder)]
    folders = [folder for folder in folders if folder not in given]
    if not folders or (given and len(folders) > 1):
        raise InputError("give one result with any of its analyses, or several results")
    stored = [read_result(folder, Notes()) for folder in folders]
    if len(stored) == 1 and not mean:
        analyses = find_analyses(stored[0], folders[0], given)
        if stray := [
            path for path in given if read_analysis(path).result != result_digest(stored[0])
        ]:
            raise InputError(f"is not an analysis of {folders[0]}", stray[0])
        page, target = result_page(stored[0], analyses), folders[0] / REPORT
    else:
        paths = [folder.resolve() for folder in folders]
        try:
            names = [
                p.relative_to(os.path.commonpath([p.parent for p in paths])).as_posix()
                for p in paths
            ]
        except ValueError:  # They are on different drives.
            names = list(map(str, paths))
        page = several_page(stored, names, len(stored) > _MOST_OVERLAID if mean is None else mean)
        target = Path("natgait-report.html")
    return page, target


def refresh_parent(folder: Path) -> None:
    """Renew the page of the result that an analysis's `folder` is in, if it is in one."""
    parent = folder.absolute().parent
    if (
        (parent / SUMMARY).is_file()
        and (parent / REPORT).is_file()
        and (parent / "model.osim").is_file()
    ):
        report(parent)
