"""What the widgets compute. Nothing here touches Qt or the viewer, so any thread may run it."""
