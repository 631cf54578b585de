"""How an object's prompts are drawn."""

import numpy as np

from ..._base.arrays import Array
from ..._objects.boxes import bounds
from ..._pipeline.prompts import ObjectPrompts
from ..work.frames import Frame
from .sketch import Figure

INSIDE, OUTSIDE, _BOX = "#30f060", "#ff2d55", "#00e5ff"


def prompt_figures(prompts: ObjectPrompts, frame: Frame, plane: Frame) -> list[Figure]:
    """Return the clicks and scribbles in `frame`, and the box where `plane` cuts through it."""
    figures = []
    if prompts.box is not None:
        corners = frame.to_layer(np.array(bounds(prompts.box)) - [[0], [1]])
        held = [(axis, index) for axis, index in enumerate(plane.index) if index is not None]
        if all(corners[0, axis] <= index <= corners[1, axis] for axis, index in held):
            figures.append(rectangle(plane, corners[:, plane.axes] + [[-0.5], [0.5]]))
    for clicks, scribble, colour in (
        (prompts.inside, prompts.inside_scribble, INSIDE),
        (prompts.outside, prompts.outside_scribble, OUTSIDE),
    ):
        if clicks:
            figures.append(Figure(frame, np.array(clicks), colour, "crosses"))
        if scribble is not None:
            figures.append(Figure(frame, scribble.points(), colour, "dots"))
    return figures


def rectangle(plane: Frame, corners: Array) -> Figure:
    """Return the box between two opposite corners."""
    (top, left), (bottom, right) = corners
    around = [(top, left), (top, right), (bottom, right), (bottom, left), (top, left)]
    return Figure(plane, np.array(around), _BOX)
