site_name: smoothedge
strict: true
theme:
  name: readthedocs
exclude_docs: |
  scripts/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - fenced_code
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_signature_annotations: false
nav:
  - index.md
  - Using it:
      - edges.md
      - automatic.md
      - objects.md
      - calipers.md
      - centerlines.md
      - napari.md
      - batch.md
      - measure.md
      - opencv.md
      - scikit-image.md
      - large-data.md
      - signals.md
      - kernels.md
  - Reference:
      - formats.md
      - dicom.md
      - results.md
      - benchmarks.md
      - api.md
      - architecture.md
