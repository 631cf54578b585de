"""The frames of nuclear medicine, which vectors assign to detectors, times and slices.

See PS3.3 C.8.4.8 for the vectors, C.8.4.11 for the position and C.8.4.15 for the slice step.
"""

from collections.abc import Iterator
from dataclasses import replace

from .elements import Elements, Vector
from .frame import DicomFrame, along_normal, plane

# Frames that differ in one of these belong to different images.
_IMAGE_VECTORS = {
    "window": "EnergyWindowVector",
    "detector": "DetectorVector",
    "rotation": "RotationVector",
    "interval": "RRIntervalVector",
}
_TIME_VECTORS = ("PhaseVector", "TimeSliceVector", "TimeSlotVector", "AngularViewVector")


def nuclear_frames(first: DicomFrame, elements: Elements, count: int) -> tuple[DicomFrame, ...]:
    """Return a file's `count` frames, given what they share; none if no vector tells them apart."""
    if count == 1 and first.is_placed:
        return ()  # A slice that a converter has given a file and a position of its own.
    vectors = {
        keyword: values
        for keyword in (*_IMAGE_VECTORS.values(), *_TIME_VECTORS, "SliceVector")
        if len(values := elements.numbers(keyword)) == count
    }
    is_volume = "SliceVector" in vectors or "RECON" in elements.text("ImageType")
    if is_volume and "SliceVector" not in vectors:
        if "TimeSlotVector" in vectors:
            return ()
        vectors["SliceVector"] = tuple(range(1, count + 1))
    if len(set(zip(*vectors.values(), strict=True))) < min(count, 2):
        return ()
    return tuple(_frames(first, elements, vectors, is_volume))


def _frames(
    first: DicomFrame, elements: Elements, vectors: dict[str, Vector], is_volume: bool
) -> Iterator[DicomFrame]:
    is_orbit = len(set(vectors.get("AngularViewVector", ()))) > 1
    signed_step = elements.number("SpacingBetweenSlices")
    notes = first.notes
    if is_orbit:
        notes += ("the frames are projections from several angles, and are read as time points",)
    elif is_volume and first.slice_step and not signed_step:
        notes += ("the file gives no slice step; slices are taken to be one thickness apart",)
    planes = [plane(detector) for detector in elements.items("DetectorInformationSequence")]
    ones = (1.0,) * len(next(iter(vectors.values())))
    # Time points are numbered through all the phases.
    moments = list(zip(*(vectors.get(name, ones) for name in _TIME_VECTORS), strict=True))
    numbers = {moment: number for number, moment in enumerate(sorted(set(moments)))}
    for index, values in enumerate(zip(*vectors.values(), strict=True)):
        at = dict(zip(vectors, values, strict=True))
        contrast = [(name, at.get(keyword, 1)) for name, keyword in _IMAGE_VECTORS.items()]
        if is_orbit:  # The angles take up the time axis.
            contrast.append(("slot", at.get("TimeSlotVector", 1)))
        frame = replace(
            first,
            index=index,
            slice_number=at.get("SliceVector", 1),
            contrast=tuple(contrast),
            phase=(numbers[moments[index]], 0 if is_orbit else _seconds(elements, at)),
            notes=notes,
        )
        # A detector that goes round the patient is at its stated position only once.
        detector = int(at.get("DetectorVector", 1)) - 1
        if 0 <= detector < len(planes) and all(planes[detector]) and not is_orbit:
            frame = replace(frame, position=planes[detector][0], orientation=planes[detector][1])
        if is_volume:
            depth = (frame.slice_number - 1) * (signed_step or first.slice_step or 0)
            frame = replace(
                frame, position=along_normal(frame, depth) if first.slice_step else None
            )
        yield frame


def _seconds(elements: Elements, at: dict[str, float]) -> float:
    """Return when a frame starts, within the heartbeat or since the acquisition began."""
    if "TimeSlotVector" in at:
        gate = elements.item("GatedInformationSequence", at.get("RRIntervalVector", 1))
        duration = gate.item("DataInformationSequence").number("FrameTime")
        return (at["TimeSlotVector"] - 1) * (duration or elements.number("FrameTime")) / 1000
    start = 0.0
    for number, phase in enumerate(elements.items("PhaseInformationSequence"), 1):
        pause = phase.number("PauseBetweenFrames")
        period = phase.number("ActualFrameDuration") + pause
        start += phase.number("PhaseDelay")
        if number == at.get("PhaseVector", 1):
            return (start + (at.get("TimeSliceVector", 1) - 1) * period) / 1000
        start += phase.number("NumberOfFramesInPhase") * period - pause
    return 0.0
