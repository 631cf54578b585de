"""The dock Caliper."""
