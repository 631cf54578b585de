"""Make docs/images/contact_sheet.png: the contact sheet of the samples."""

import tempfile
from importlib.resources import files
from pathlib import Path

from PIL import Image

from smoothedge import batch

with tempfile.TemporaryDirectory() as folder:
    report = batch.run(str(files("smoothedge") / "sample_data"), folder)
    with Image.open(report.contact_sheets[0]) as sheet:
        sheet.save(Path(__file__).parents[1] / "images" / "contact_sheet.png", optimize=True)
