"""DICOM files and series: headers, grouping, geometry and pixels."""
