"""The dock Outline."""
