"""The dock Detect edges."""
