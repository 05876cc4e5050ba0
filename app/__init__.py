"""Gait dynamics in natural coordinates, with bridges to OpenSim.

The names in `__all__` are the whole public interface, with the members that docs/generate.py lists.
Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from natgait.core.errors import InputError, NatgaitWarning

if TYPE_CHECKING:
    from natgait._batch.runner import Batch, batch
    from natgait._stages.model_files import load_model
    from natgait._stages.recording import Recording, TimeSeries
    from natgait._workflows.arrays import generalized_forces, solve
    from natgait._workflows.contact import ContactFit, fit_contact
    from natgait._workflows.convert import Conversion, convert
    from natgait._workflows.demo import demo
    from natgait._workflows.files import read_recording, read_table
    from natgait._workflows.forward_dynamics import Simulation, accelerate, forward_dynamics
    from natgait._workflows.info import info
    from natgait._workflows.inverse_dynamics import inverse_dynamics
    from natgait._workflows.inverse_kinematics import Kinematics, inverse_kinematics
    from natgait._workflows.muscles import MuscleForces, muscle_forces
    from natgait._workflows.predict import Walker, predict
    from natgait._workflows.report import report
    from natgait._workflows.result import Result, load_result
    from natgait._workflows.run import run
    from natgait._workflows.run_tool import ToolOutput, run_tool
    from natgait._workflows.scale import Scaled, scale
    from natgait._workflows.study import Study, study
    from natgait._workflows.uncertainty import Uncertainty, uncertainty
    from natgait._workflows.validate import validate
    from natgait.models.model import Model
    from natgait.solver.dynamics.inverse import Dynamics
    from natgait.validation.comparison import Comparison

__all__ = [
    "Batch",
    "Comparison",
    "ContactFit",
    "Conversion",
    "Dynamics",
    "InputError",
    "Kinematics",
    "Model",
    "MuscleForces",
    "NatgaitWarning",
    "Recording",
    "Result",
    "Scaled",
    "Simulation",
    "Study",
    "TimeSeries",
    "ToolOutput",
    "Uncertainty",
    "Walker",
    "accelerate",
    "batch",
    "convert",
    "demo",
    "fit_contact",
    "forward_dynamics",
    "generalized_forces",
    "info",
    "inverse_dynamics",
    "inverse_kinematics",
    "load_model",
    "load_result",
    "muscle_forces",
    "predict",
    "read_recording",
    "read_table",
    "report",
    "run",
    "run_tool",
    "scale",
    "solve",
    "study",
    "uncertainty",
    "validate",
]

# Each name is imported when it is first used, which keeps short commands quick.
_HOMES = {
    "_batch.runner": ["Batch", "batch"],
    "_workflows.study": ["Study", "study"],
    "_workflows.report": ["report"],
    "_workflows.uncertainty": ["Uncertainty", "uncertainty"],
    "_workflows.predict": ["Walker", "predict"],
    "_workflows.contact": ["ContactFit", "fit_contact"],
    "_workflows.forward_dynamics": ["Simulation", "accelerate", "forward_dynamics"],
    "_workflows.demo": ["demo"],
    "_workflows.inverse_dynamics": ["inverse_dynamics"],
    "_workflows.arrays": ["generalized_forces", "solve"],
    "_workflows.inverse_kinematics": ["Kinematics", "inverse_kinematics"],
    "_workflows.scale": ["Scaled", "scale"],
    "_workflows.run": ["run"],
    "_stages.recording": ["Recording", "TimeSeries"],
    "_workflows.files": ["read_recording", "read_table"],
    "_workflows.muscles": ["MuscleForces", "muscle_forces"],
    "_stages.model_files": ["load_model"],
    "_workflows.convert": ["Conversion", "convert"],
    "_workflows.info": ["info"],
    "_workflows.result": ["Result", "load_result"],
    "_workflows.run_tool": ["ToolOutput", "run_tool"],
    "_workflows.validate": ["validate"],
    "models.model": ["Model"],
    "solver.dynamics.inverse": ["Dynamics"],
    "validation.comparison": ["Comparison"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"natgait.{module}"), name)
        raise AttributeError(f"module 'natgait' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
