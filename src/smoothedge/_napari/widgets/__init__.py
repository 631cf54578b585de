"""The dock widgets, and all else that runs on the GUI thread."""
