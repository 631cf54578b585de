"""Outline moving objects in a video: VideoCapture → EdgeStage → findContours → VideoWriter.

    python examples/opencv_video.py [FOLDER]

It makes a noisy clip, clip.avi, and writes outlined.avi beside it.
"""

import sys
from pathlib import Path

import cv2
import numpy as np

from smoothedge.opencv import EdgeStage

FRAMES, RATE, WIDTH, HEIGHT = 60, 30, 480, 270


def open_writer(path):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), RATE, (WIDTH, HEIGHT))
    if not writer.isOpened():
        raise OSError(f"OpenCV cannot write {path}")
    return writer


def make_clip(path):
    """Film a ball and a box that pass each other while the light fades."""
    rng, writer = np.random.default_rng(0), open_writer(path)
    for time in range(FRAMES):
        scene = np.full((HEIGHT, WIDTH, 3), (70, 60, 50), np.uint8)
        cv2.circle(scene, (60 + 6 * time, 75), 40, (60, 200, 240), cv2.FILLED, cv2.LINE_AA)
        cv2.rectangle(scene, (380 - 5 * time, 160, 70, 70), (230, 190, 150), cv2.FILLED)
        light = 1 - 0.5 * time / FRAMES
        writer.write((light * rng.normal(scene, 8)).clip(0, 255).astype(np.uint8))
    writer.release()


def outline_objects(source, target):
    """Draw the objects' outlines, and return how many each frame has."""
    capture, writer = cv2.VideoCapture(str(source)), open_writer(target)
    stage, edges, counts = EdgeStage(), None, []  # No thresholds: they follow the light.
    while True:
        ok, frame = capture.read()
        if not ok:
            break
        edges = stage(frame, edges)
        contours, _ = cv2.findContours(edges, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        objects = [contour for contour in contours if cv2.contourArea(contour) > 500]
        writer.write(cv2.drawContours(frame, objects, -1, (0, 255, 0), 2))
        counts.append(len(objects))
    capture.release()
    writer.release()
    return counts


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    folder.mkdir(parents=True, exist_ok=True)
    make_clip(folder / "clip.avi")
    counts = outline_objects(folder / "clip.avi", folder / "outlined.avi")
    print(f"Found both objects in {counts.count(2)} of {len(counts)} frames")
    print(f"Wrote {folder / 'outlined.avi'}")
