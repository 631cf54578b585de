"""The napari plugin. `napari.yaml` points at the reader, the writer, the samples and `widgets`.

Only `widgets` imports Qt. It copies what it needs from the viewer, and hands that to `work`, which
runs on another thread. `watching` marks the patient's sides in a viewer, with or without a dock.
"""
