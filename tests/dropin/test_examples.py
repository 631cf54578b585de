import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_video_example_outlines_both_objects_in_every_frame(tmp_path, monkeypatch, capsys):
    cv2 = pytest.importorskip("cv2")
    monkeypatch.setattr(sys, "argv", ["opencv_video.py", str(tmp_path / "new")])
    runpy.run_path(str(EXAMPLES / "opencv_video.py"), run_name="__main__")
    assert "both objects in 60 of 60 frames" in capsys.readouterr().out
    capture = cv2.VideoCapture(str(tmp_path / "new" / "outlined.avi"))
    count, (_, frame) = capture.get(cv2.CAP_PROP_FRAME_COUNT), capture.read()
    capture.release()
    assert count == 60
    _, green, red = frame[75 - 40, 60].astype(int)  # The top of the ball.
    assert green - red > 100


def test_regions_example_finds_the_24_coins():
    regions = runpy.run_path(str(EXAMPLES / "skimage_regions.py"))["regions"]
    assert len(regions) == 24
    assert all(35 < region.equivalent_diameter_area < 70 for region in regions)
    assert all(region.solidity > 0.93 for region in regions)
