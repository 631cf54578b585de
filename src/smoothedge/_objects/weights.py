"""The constants that `fitting/outlines.py` and `fitting/labels.py` fit on random scenes."""

from typing import NamedTuple


class Weights(NamedTuple):
    """The terms of the energy that an outline minimises, and the ranking of its candidates.

    Lengths are in half-widths of the box, and gains in units of log odds.
    """

    #: The gradient at which a boundary costs half, as a multiple of the usual one in the box.
    edge_scale: float = 2.1
    #: The share of each histogram that is taken from the other, which bounds their log odds.
    mixing: float = 0.08
    #: The loss for lying at the box's very rim.
    rim_loss: float = 3.5
    #: The usual object's radius, in 2D and in 3D.
    radius_2d: float = 0.7
    radius_3d: float = 0.58
    #: The gain for each unit of depth in that ellipse, for candidates led by shape and by colour.
    shape_pull: float = 9.0
    colour_pull: float = 4.0
    #: The cost of a unit of boundary where there is no edge, for candidates and for the result.
    candidate_stiffness: float = 0.35
    stiffness: float = 0.18
    #: The gain for lying in all candidates and not in none, and the weight of colour beside it.
    consensus: float = 4.0
    colour: float = 0.7
    #: The gain at a click, and its reach: a multiple of the click's depth in the error, plus some.
    click_gain: float = 7.0
    click_reach: float = 1.0
    least_reach: float = 0.08
    #: What a candidate's log probability loses for each click that it disobeys.
    veto: float = 1.2
    #: How much of the belief in a cell comes from the outline before the click.
    inertia: float = 0.5
    #: How fast a click's pull falls with the difference from its colour.
    click_colour: float = 1.0
    #: A candidate's log probability for each measure of `candidates.fit_to_box`.
    ranking: tuple[float, ...] = (-567.0, -0.949, -0.59, -3.37)


WEIGHTS = Weights()


class LabelWeights(NamedTuple):
    """How `label_objects` judges regions, and when it parts them."""

    #: The powers of a region's size and roundness, which multiply the gradient on its boundary.
    size_power: float = 1.0
    roundness_power: float = 1.5
    #: The gradient that noise can give a whole boundary, as a multiple of its root mean square.
    noise_floor: float = 2.5
    #: The least salience of an object, as a share of the usual object's.
    least_salience: float = 0.1
    #: How much narrower a neck must be than the objects that it joins, as a logarithm.
    neck: float = 0.14
    #: How much a dark line between them counts beside that.
    valley: float = 0.37
    #: The scale of texture, which is no dark line, as a share of an object's radius.
    texture: float = 0.1


LABEL_WEIGHTS = LabelWeights()
