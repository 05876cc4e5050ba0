from dataclasses import replace

import pytest

import natgait
from natgait.models.feet import base_coordinates, find_feet
from tests.support.data import public
from tests.support.walks import walk


def test_feet_and_their_sides_are_found_without_names():
    model = walk().model
    names = {name: f"part{index}" for index, name in enumerate(model.body_names)} | {
        "ground": "ground"
    }
    bodies = tuple(replace(body, name=names[body.name]) for body in model.body_set)
    joints = [replace(j, parent=names[j.parent], child=names[j.child]) for j in model.joints]
    for order in (joints, joints[::-1]):
        nameless = replace(model, body_set=bodies, joints=tuple(order))
        feet = [nameless.body_names[foot.body] for foot in find_feet(nameless)]
        assert feet == [names["calcn_r"], names["calcn_l"]]


@pytest.mark.parametrize(
    ("name", "freedoms"),
    [("LaiUhlrich2022", 6), ("ToyLandingModel_AFO", 6), ("2D_gait", 3), ("gait10dof18musc", 3)],
)
def test_feet_of_public_models(name, freedoms):
    model = natgait.load_model(public(f"osim/{name}.osim"))
    feet = find_feet(model)
    assert [model.body_names[foot.body] for foot in feet] == ["calcn_r", "calcn_l"]
    assert len(base_coordinates(model, feet[0])) == freedoms


@pytest.mark.parametrize("name", ["arm26", "leg6dof9musc", "wrist"])
def test_other_models_have_no_feet(name):
    assert find_feet(natgait.load_model(public(f"osim/{name}.osim"))) == []
