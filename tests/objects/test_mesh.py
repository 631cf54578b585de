"""Meshes are checked by trimesh, and against the formulas for a ball."""

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from smoothedge import mesh_object

from balls import ball


def solid(mask, **options):
    mesh = trimesh.Trimesh(*mesh_object(mask, **options))
    assert mesh.is_watertight
    assert mesh.is_winding_consistent
    return mesh


@pytest.mark.parametrize("spacing", [(1, 1, 1), (3, 0.8, 0.8)])
def test_ball_keeps_its_volume_and_loses_its_stairs(spacing):
    mask = ball(12, spacing) > 0.5
    mesh = solid(mask, spacing=spacing)
    assert mesh.volume == pytest.approx(mask.sum() * np.prod(spacing), rel=1e-3)
    assert mesh.area == pytest.approx(4 * np.pi * 12**2, rel=0.025)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.05, 0.95), st.tuples(*[st.integers(1, 7)] * 3))
def test_any_mask_gives_a_closed_surface_of_its_volume(seed, density, shape):
    mask = np.random.default_rng(seed).random(shape) < density
    mask[0, 0, 0] = True
    assert solid(mask).volume == pytest.approx(mask.sum(), rel=0.01)


def test_object_is_closed_flat_at_the_border():
    half = ball(12, (1, 1, 1))[20:] > 0.5
    mesh = solid(half)
    assert mesh.vertices[:, 0].min() == pytest.approx(-0.5)
    assert mesh.volume == pytest.approx(half.sum(), rel=1e-3)


@pytest.mark.parametrize("mirror", [1, -1])
def test_surface_faces_outwards_and_lies_where_the_affine_says(mirror):
    mask = np.zeros((12, 14, 16), bool)
    mask[2:7, 3:10, 8:13] = True
    affine = np.array([[0, 0, mirror, 100], [0.5, 1, 0, -50], [2, 0, 0, 7], [0, 0, 0, 1]])
    mesh = solid(mask, affine=affine, spacing=(2, 1, 1))
    assert mesh.volume == pytest.approx(2 * mask.sum(), rel=1e-3)
    np.testing.assert_allclose(mesh.center_mass, (affine @ (4, 6, 10, 1))[:3], atol=0.02)


def test_thin_plate_on_a_block_keeps_its_thickness():
    mask = np.zeros((24, 24, 44), bool)
    mask[2:22, 2:22, 2:22] = mask[12, 2:22, 22:42] = True
    vertices = solid(mask).vertices
    plate = vertices[(np.abs(vertices[:, 1:] - (12, 32)) < 4).all(axis=1)]
    assert 0.5 < np.ptp(plate[:, 0]) < 1.3


def test_flat_mask_gives_an_outline_with_its_area():
    disc = ball(15, (1, 1)) > 0.5
    ring = disc & (np.roll(np.pad(ball(5, (1, 1)), 10), 1, 0) < 0.5)
    vertices, faces = mesh_object(ring, spacing=(2, 1))
    area = np.linalg.det(vertices[faces]).sum() / 2
    assert area == pytest.approx(2 * ring.sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("mask", "options", "message"),
    [
        (np.zeros((3, 3, 3)), {}, "empty"),
        (np.arange(27).reshape(3, 3, 3), {}, "one object"),
        (np.ones(3), {}, "2 or 3 axes"),
        (np.ones((3, 3, 3)), {"affine": np.eye(3)}, r"shape \(4, 4\)"),
        (np.ones((3, 3, 3)), {"affine": np.diag([1, 0, 1, 1])}, "flatten"),
    ],
)
def test_bad_input_is_named(mask, options, message):
    with pytest.raises(ValueError, match=message):
        mesh_object(mask, **options)
