name: smoothedge
display_name: smoothedge
categories: [Image Processing, IO, Measurement, Segmentation]
contributions:
  commands:
    - id: smoothedge.detect
      title: Detect edges
      python_name: smoothedge._napari.detect.dock:DetectEdges
    - id: smoothedge.outline
      title: Outline
      python_name: smoothedge._napari.outline.dock:Outline
    - id: smoothedge.caliper
      title: Caliper
      python_name: smoothedge._napari.caliper.dock:Caliper
    - id: smoothedge.gradient
      title: Gradient
      python_name: smoothedge._napari.gradient:Gradient
    - id: smoothedge.explore_kernels
      title: Kernel explorer
      python_name: smoothedge._napari.kernel_explorer:KernelExplorer
    - id: smoothedge.read
      title: Open a scan, a result or saved work
      python_name: smoothedge._napari.files.reader:get_reader
    - id: smoothedge.write_nifti
      title: Save as NIfTI
      python_name: smoothedge._napari.files.writer:write_layer
    - id: smoothedge.write_tiff
      title: Save as TIFF
      python_name: smoothedge._napari.files.writer:write_layer
    - id: smoothedge.write_nrrd
      title: Save as NRRD
      python_name: smoothedge._napari.files.writer:write_layer
    - id: smoothedge.write_dicom_seg
      title: Save as DICOM SEG
      python_name: smoothedge._napari.files.writer:write_layer
    - id: smoothedge.write_image_nifti
      title: Save an image as NIfTI
      python_name: smoothedge._napari.files.writer:write_layer
    - id: smoothedge.ct_abdomen
      title: Open the CT sample
      python_name: smoothedge._napari.files.reader:ct_abdomen
    - id: smoothedge.mri_brain
      title: Open the MRI sample
      python_name: smoothedge._napari.files.reader:mri_brain
    - id: smoothedge.retina
      title: Open the retina sample
      python_name: smoothedge._napari.files.reader:retina
    - id: smoothedge.cell
      title: Open the cell sample
      python_name: smoothedge._napari.files.reader:cell
    - id: smoothedge.camera
      title: Open the photograph sample
      python_name: smoothedge._napari.files.reader:camera

  widgets:
    - command: smoothedge.detect
      display_name: Detect edges
    - command: smoothedge.outline
      display_name: Outline
    - command: smoothedge.caliper
      display_name: Caliper
    - command: smoothedge.gradient
      display_name: Gradient
    - command: smoothedge.explore_kernels
      display_name: Kernel explorer

  menus:
    napari/layers/segment:
      - command: smoothedge.detect
      - command: smoothedge.outline
    napari/layers/measure:
      - command: smoothedge.detect
      - command: smoothedge.outline
      - command: smoothedge.caliper
    napari/layers/filter:
      - command: smoothedge.gradient
      - command: smoothedge.explore_kernels

  readers:
    - command: smoothedge.read
      accepts_directories: true
      # The last two patterns are for names without an extension, such as IM0001 and DICOMDIR. A plain
      # "*" would make napari ask which reader to use for every PNG and JPEG. napari turns patterns
      # into lower case, but not such names, so the range of characters stands for a capital.
      filename_patterns:
        ["*.dcm", "*.dcm.gz", "*.dicom", "*.ima", "*.zip", "*.nii", "*.nii.gz", "*.nrrd", "*.nhdr",
         "*.mha", "*.mhd", "*.mgz", "*.mgh", "*.mgh.gz", "*.hdr", "*.img", "*.zarr",
         "*.tif", "*.tiff", "*_edges.png", "*_labels.png", "*.toml", "*.csv", "*.stl",
         "*[0-9][0-9][0-9][0-9]", "*[@-_][@-_][@-_][@-_][@-_][@-_][@-_][@-_]"]

  writers:
    - command: smoothedge.write_nifti
      display_name: NIfTI
      layer_types: [labels]
      filename_extensions: [.nii.gz, .nii]
    - command: smoothedge.write_tiff
      display_name: TIFF with spacing
      layer_types: [labels]
      filename_extensions: [.tif, .tiff, .ome.tif, .ome.tiff]
    - command: smoothedge.write_nrrd
      display_name: NRRD, or a segmentation for 3D Slicer
      layer_types: [labels]
      filename_extensions: [.seg.nrrd, .nrrd]
    - command: smoothedge.write_dicom_seg
      display_name: DICOM SEG, with the patient's identity
      layer_types: [labels]
      filename_extensions: [.dcm]
    - command: smoothedge.write_image_nifti
      display_name: NIfTI
      layer_types: [image]
      filename_extensions: [.nii.gz, .nii]

  sample_data:
    - command: smoothedge.ct_abdomen
      key: ct_abdomen
      display_name: CT of an abdomen (2D)
    - command: smoothedge.mri_brain
      key: mri_brain
      display_name: MRI of a brain (3D)
    - command: smoothedge.retina
      key: retina
      display_name: Retina (RGB)
    - command: smoothedge.cell
      key: cell
      display_name: Cell (2D)
    - command: smoothedge.camera
      key: camera
      display_name: Photograph (2D)
