"""The commands that start from results, or from nothing."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import natgait
from natgait._cli import options as o
from natgait._cli import printing
from natgait._cli.bar import ProgressBar
from natgait.core.options import MuscleOptions

ResultArgument = Annotated[Path, Argument(metavar="RESULT", help="A result folder.")]
Folder = Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder to write.")]
Seed = Annotated[int, Option(metavar="N", help="Of the random numbers.")]


@o.command("muscles", MuscleOptions, "start", "end")
def muscles(
    result: ResultArgument,
    output: Folder,
    emg: Annotated[
        Path | None, Option(metavar="FILE", help="A recording whose EMG to show beside them.")
    ] = None,
    **options: Any,
) -> None:
    """Muscle forces and joint contact forces, for a result whose model has muscles."""
    made = natgait.muscle_forces(result, emg=emg, output=output, **options)
    printing.analysis(made._record.summary, output)


@o.command("fd", "start", "end")
def forward_dynamics(
    result: ResultArgument,
    output: Folder,
    control: Annotated[
        str | None,
        Option(
            metavar="none|pd|segment-pd|ekf",
            help="The controller.  [default: none; pd with --contact]",
        ),
    ] = None,
    contact: Annotated[
        Path | None, Option(metavar="FILE", help="Walk on these contact spheres.")
    ] = None,
    integrator: Annotated[
        str | None,
        Option(metavar="adaptive|trapezoid", help="Adaptive, unless contact or ekf is used."),
    ] = None,
    form: Annotated[
        str | None,
        Option(metavar="matrix-r|explicit", help="Matrix R, unless the model has closed loops."),
    ] = None,
    step: Annotated[float, Option(metavar="T", help="The trapezoidal rule's, in seconds.")] = 1e-3,
    frozen_loads: Annotated[
        bool, Option("--frozen-loads", help="Apply the floor's loads as generalized forces.")
    ] = False,
    **options: Any,
) -> None:
    """Forward dynamics: drive a result by its torques and loads."""
    with ProgressBar("simulating") as bar:
        made = natgait.forward_dynamics(
            result,
            control=control,
            contact=contact,
            integrator=integrator,
            form=form,
            step=step,
            frozen_loads=frozen_loads,
            **options,
            output=output,
            progress=bar,
        )
    printing.analysis(made.summary, output)


@o.command("contact", "start", "end")
def contact(
    result: ResultArgument,
    output: Folder,
    approach: Annotated[str, Option(metavar="inverse|forward")] = "inverse",
    spheres: Annotated[int, Option(metavar="N", help="For each foot.")] = 4,
    weights: Annotated[
        str | None, Option(metavar="vertical=2,..", help="Of the forces and moments.")
    ] = None,
    evaluations: Annotated[
        int | None,
        Option(metavar="N", help="Of the loads, at most.  [default: 12000; forward, 1200 a foot]"),
    ] = None,
    seed: Seed = 0,
    **options: Any,
) -> None:
    """Fit contact spheres under the feet."""
    with ProgressBar("fitting") as bar:
        made = natgait.fit_contact(
            result,
            approach=approach,
            spheres=spheres,
            weights=o.pairs(weights, str, float),
            evaluations=evaluations,
            seed=seed,
            **options,
            output=output,
            progress=bar,
        )
    printing.analysis(made.summary, output)


@o.command("uncertainty", "start", "end")
def uncertainty(
    result: ResultArgument,
    output: Folder,
    samples: Annotated[int, Option(metavar="N", help="Of each input.")] = 1000,
    segment_error: Annotated[
        float, Option(metavar="%", help="Of masses, lengths, inertias.")
    ] = 10.0,
    plate_error: Annotated[float, Option(metavar="%", help="Of the plates' full scale.")] = 2.0,
    marker_noise: Annotated[float, Option(metavar="M", help="White, before the filter.")] = 0.001,
    misplacement: Annotated[float, Option(metavar="M", help="Of each marker.")] = 0.01,
    seed: Seed = 0,
    **options: Any,
) -> None:
    """Error bars on a result's torques. Each error is a maximum: three standard deviations."""
    from natgait._report.analyses import error_rows

    made = natgait.uncertainty(
        result,
        samples=samples,
        segment_error=segment_error,
        plate_error=plate_error,
        marker_noise=marker_noise,
        misplacement=misplacement,
        seed=seed,
        **options,
        output=output,
    )
    printing.table(error_rows(made.summary["errors"]))
    printing.analysis(made.summary, output)


@o.command("predict", "sex")
def predict(
    height: Annotated[float, Option(metavar="M")],
    mass: Annotated[float, Option(metavar="KG")],
    speed: Annotated[float, Option(metavar="M/S")],
    output: o.ResultFolder,
    period: Annotated[float | None, Option(metavar="T", help="The cycle's, in seconds.")] = None,
    **options: Any,
) -> None:
    """Predict the walk of least effort at a speed."""
    with ProgressBar("optimising") as bar:
        made = natgait.predict(
            height, mass, speed, **options, period=period, output=output, progress=bar
        )
    printing.result(made, output)


@o.command("report")
def report(
    results: Annotated[
        list[Path], Argument(metavar="RESULT...", help="Results, or one with its analyses.")
    ],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE|DIR", help="An .html file or a folder.")
    ] = None,
    mean: Annotated[
        bool | None, Option("--mean/--overlay", help="[default: overlay up to 8]")
    ] = None,
    clinical: Annotated[
        bool, Option("--clinical", help="The clinical gait report of one person's results.")
    ] = False,
    pattern: o.Pattern = None,
    reference: o.Reference = None,
    reference_condition: o.ReferenceCondition = None,
    exclude: o.Exclude = None,
    keep_estimated: o.KeepEstimated = False,
) -> None:
    """Write the page of a result, one that compares several, or a clinical gait report."""
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always", natgait.NatgaitWarning)
        path = natgait.report(
            results,
            output,
            mean=mean,
            clinical=clinical,
            pattern=pattern,
            reference=reference,
            reference_condition=reference_condition,
            exclude=exclude or (),
            keep_estimated=keep_estimated,
        )
    printing.written([path])
    printing.notes((), (str(own.message) for own in found))


@o.command("batch", "mass", "plate_feet", "keep_estimated")
def batch(
    source: Annotated[Path, Argument(metavar="FOLDER|STUDY.toml", help="The trials to run.")],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="The folder to write.")
    ] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Processes.  [default: one a core]")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Of a dask cluster.")] = None,
    validate: Annotated[
        bool, Option("--validate", help="Compare each trial with OpenSim.")
    ] = False,
    against: Annotated[
        str | None, Option(metavar="existing|opensim", help="Validate only so.")
    ] = None,
    reports: Annotated[bool, Option(help="Write each trial's page.")] = True,
    muscles: Annotated[bool, Option("--muscles", help="Find muscle forces too.")] = False,
    study: Annotated[
        bool, Option("--study", help="End with the study's tables and pages, in DIR/study.")
    ] = False,
    pattern: o.Pattern = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only show the plan.")] = False,
    **options: Any,
) -> None:
    """Run every trial of a folder or a study. Run it again to resume."""
    with ProgressBar() as bar:
        done = natgait.batch(
            source,
            output,
            jobs=jobs,
            scheduler=scheduler,
            validate=against or validate,
            reports=reports,
            muscles=muscles,
            study=study,
            pattern=pattern,
            dry_run=dry_run,
            **options,
            progress=bar.print_above,
            status=bar,
        )
    if dry_run:
        printing.plan(done.plan)
    elif output:
        from natgait.results.batch_folder import INDEX, STUDY

        print(f"wrote {output}; open {output / INDEX}")
        if done.study:
            printing.study(done.study, output / STUDY)
    raise Exit(0 if done.passed else 1)
