"""A program written against one release keeps working in the next."""

from public import recorded, surface


def test_nothing_public_was_removed_or_changed():
    assert sorted(recorded() - surface()) == []


def test_everything_public_is_recorded():
    assert sorted(surface() - recorded()) == [], "make it private, or run: python tests/public.py"
