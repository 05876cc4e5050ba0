"""Write the manual's two generated pages.

docs/options.md comes from the command line's declarations, and docs/python.md from the docstrings.
"""

import inspect
import re
import textwrap
from collections import Counter
from pathlib import Path

import typer

import natgait
from natgait._cli import app

_ANALYSIS = "summary warnings diagnostics save"

# The public members of each class. A release promises these and no others.
PUBLIC_MEMBERS = {
    "Batch": "passed plan study table",
    "Comparison": "passed table differences remarks warnings",
    "ContactFit": f"spheres loads {_ANALYSIS}",
    "Conversion": "files contacts inferences warnings",
    "Dynamics": "forces poses joint_centers joint_reactions joint_powers whole_body_wrench",
    "InputError": "",
    "Kinematics": "motion marker_errors inferences warnings",
    "Model": "name mass gravity coordinate_names body_names joint_names bodies coordinates markers "
    "muscles edit save muscle_lengths moment_arms",
    "MuscleForces": "activations forces lengths reserves joint_contact knee_contact moment_arms "
    + _ANALYSIS,
    "NatgaitWarning": "",
    "Recording": "markers analogs events plates corners analog_units units subject save",
    "Result": "motion forces joint_reactions joint_powers loads plates load_origin gait_cycles "
    "cycles clinical_curves emg diagnostics model muscles verdict summary warnings save",
    "Scaled": "model factors inferences warnings",
    "Simulation": f"motion drift effort {_ANALYSIS}",
    "Study": "curves measures subjects left_out summary warnings save",
    "TimeSeries": "data angles units save",
    "ToolOutput": "files table inferences warnings",
    "Uncertainty": f"errors bands {_ANALYSIS}",
    "Walker": "coordinate_names model evaluate fit",
}
# The classes that users construct. The others come from functions.
CONSTRUCTED = ("TimeSeries", "Walker")
# The members that mean the same in every class, and that the page's head describes once.
COMMON_MEMBERS = ("inferences", "warnings", "summary")
# An option with the same meaning in this many commands stands once, in the table of shared ones.
MIN_SHARING_COMMANDS = 2

OPTIONS_HEAD = """# Commands and options

Every command prints its options with `--help`, and takes `--verbose` to print all that was assumed.
The exit status is 0 when the work is done, 1 when a comparison or a trial of a batch failed, and 2
for bad input. `python docs/generate.py` writes this page.
"""

PYTHON_HEAD = """# Python reference

The names and members on this page are the whole public interface, and every submodule is private.
Unless stated otherwise, units are SI and radians, vectors are in the model's ground axes, and the
first axis of an array is time. `python docs/generate.py` writes this page from the docstrings.

Bad input raises `InputError`. Whatever the command line prints as a warning is raised as a
`NatgaitWarning`, and is kept in the returned object's list `warnings`. Its list `inferences` has
what was assumed, and its dictionary `summary` has what `summary.json` holds.

With more than 8,000 frames, `solve`, `generalized_forces` and `accelerate` use every core, or as
many as `NUMBA_NUM_THREADS` says.
"""


def table(heading, rows):
    head, *body = (
        "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        for cells in [heading, *rows]
    )
    return "\n".join([head, "|---" * len(heading) + "|", *body])


def option_cells(parameter):
    """How an argument or option is written, and what it means."""
    words = [getattr(parameter, "help", None) or ""]
    if parameter.param_type_name != "option":
        return f"`{parameter.metavar or parameter.name.upper()}`", words[0]
    name = ", ".join(f"`{flag}`" for flag in parameter.opts + parameter.secondary_opts)
    if not parameter.is_flag:
        name = f"{name[:-1]} {parameter.metavar}`"
    if isinstance(parameter.show_default, str):
        words.append(f"Default: {parameter.show_default}.")
    elif parameter.default is not None and not parameter.is_flag:
        words.append(f"Default: {parameter.default}.")
    words += ["Required."] * parameter.required
    return name, " ".join(" ".join(words).split())


def shared_options(commands):
    """The cells of the options that commands share. Of a flag's meanings, the commonest counts."""
    counts = Counter(
        (parameter.opts[0], cells)
        for rows in commands
        for cells, parameter in rows.items()
        if parameter.param_type_name == "option" and not parameter.required
    )
    shared = {}
    for (flag, cells), count in counts.most_common():
        if count >= MIN_SHARING_COMMANDS:
            shared.setdefault(flag, cells)
    return set(shared.values())


def options_page():
    commands = typer.main.get_command(app).commands
    rows = {
        name: {option_cells(own): own for own in command.params if own.name != "verbose"}
        for name, command in commands.items()
    }
    shared = shared_options(rows.values())
    parts = [OPTIONS_HEAD]
    for name, command in commands.items():
        own = [cells for cells in rows[name] if cells not in shared]
        flags = [f"`{rows[name][cells].opts[0]}`" for cells in rows[name] if cells in shared]
        parts += [f"## {name}\n", " ".join(command.help.split()) + "\n"]
        parts.append(table(["Argument", "Meaning"], own) + "\n")
        if flags:
            parts.append(f"It also takes the [shared](#shared-options) {', '.join(flags)}.\n")
    parts += ["## Shared options\n", table(["Option", "Meaning"], sorted(shared)) + "\n"]
    return "\n".join(parts)


def signature(name, function):
    """A call with its defaults. The docstrings say what the arguments may be."""
    parameters = [
        own.replace(annotation=own.empty)
        for own in inspect.signature(function).parameters.values()
        if own.name != "self" and not own.name.startswith("_")
    ]
    return name + str(inspect.Signature(parameters)).replace("=<factory>", "={}")


def code_block(call):
    return "```text\n" + textwrap.fill(call, 100, subsequent_indent="    ") + "\n```\n"


def function_section(name, function):
    returned = inspect.signature(function).return_annotation
    kind = returned if isinstance(returned, str) else getattr(returned, "__name__", "")
    call = signature(name, function) + f" -> {kind}" * (kind in PUBLIC_MEMBERS or kind == "Path")
    return f"### `{name}`\n\n{code_block(call)}\n{inspect.getdoc(function)}\n"


def member_item(kind, name):
    """A member's list item, or None if the class's docstring or the page's head describes it."""
    member = inspect.getattr_static(kind, name, None)
    is_described = isinstance(member, property) or inspect.isfunction(member)
    text = inspect.getdoc(member) if is_described else None
    if name in COMMON_MEMBERS:
        return None
    if not text:
        if f"`{name}`" not in inspect.getdoc(kind):
            raise ValueError(f"no docstring describes {kind.__name__}.{name}")
        return None
    label = signature(name, member) if inspect.isfunction(member) else name
    text = re.sub(r"\n\n(?=- )", "\n", text).replace("\n\n", "\n")
    return f"- `{label}`: " + text.replace("\n", "\n  ")


def class_section(name, kind):
    parts = [f"### `{name}`\n"]
    if name in CONSTRUCTED:
        parts.append(code_block(signature(name, kind)))
    parts.append(inspect.getdoc(kind) + "\n")
    items = [member_item(kind, member) for member in PUBLIC_MEMBERS[name].split()]
    if any(items):
        parts.append("\n".join(filter(None, items)) + "\n")
    return "\n".join(parts)


def python_page():
    public = {name: getattr(natgait, name) for name in natgait.__all__}
    classes = {name: own for name, own in public.items() if inspect.isclass(own)}
    # tests/released/record.py reads this table to learn which members a release promises.
    members = [
        (f"`{name}`", ", ".join(f"`{member}`" for member in PUBLIC_MEMBERS[name].split()))
        for name in classes
        if PUBLIC_MEMBERS[name]
    ]
    parts = [PYTHON_HEAD, "## Functions\n"]
    parts += [function_section(name, own) for name, own in public.items() if name not in classes]
    parts += ["## Classes\n", table(["Class", "Public members"], members) + "\n"]
    parts += [class_section(name, own) for name, own in classes.items()]
    return "\n".join(parts)


PAGES = {"options.md": options_page, "python.md": python_page}

if __name__ == "__main__":
    for file_name, page in PAGES.items():
        Path(__file__).with_name(file_name).write_text(page(), encoding="utf-8", newline="\n")
