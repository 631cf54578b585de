"""The napari plugin. `napari.yaml` points at the docks, and at the reader and writer in `files`.

A dock takes a `Snapshot` of a layer, and hands it to a job on another thread. What a person has
made is kept in the layers' data and metadata, so a dock can be closed at any time.
"""
