"""The size of a pixel in the patient, which each kind of device states in its own way."""

import math

from .elements import Elements, Vector

#: The modalities whose frames are slices, even where the file gives no positions.
SECTIONAL = ("CT", "MR", "PT", "OPT")
_RADIOGRAPHIC = ("CR", "DX", "IO", "MG", "PX", "RF", "RG", "XA")
# Magnification views reach about 2. Far more means that a distance is in another unit.
_MOST_MAGNIFICATION = 5
# Scales that differ by less than this share are the same scale, rounded.
_SAME_SCALE = 0.005
# Scanners let a region overrun the image by a pixel or a few, but not by this share of it.
_OVERRUN = 0.02
# Values of Region Spatial Format and of Physical Units (PS3.3 C.8.5.5).
_SECTION, _M_MODE, _SPECTRAL = 1, 2, 3
_CENTIMETRES = 3


def pixel_spacing(elements: Elements, notes: list[str]) -> Vector | None:
    """Return the millimetres between rows and between columns, and note what was assumed."""
    stated = _pair(elements, "PixelSpacing")
    if regions := elements.items("SequenceOfUltrasoundRegions"):
        if stated is None:
            return _ultrasound(elements, regions, notes)
        if (other := _ultrasound(elements, regions, [])) and not _same(stated, other):
            notes.append("the ultrasound regions disagree with Pixel Spacing, which is used")
        return stated
    modality = elements.text("Modality")
    at_detector = _pair(elements, "ImagerPixelSpacing") or _pair(elements, "ImagePlanePixelSpacing")
    if modality in SECTIONAL or "ImagePositionPatient" in elements:
        return stated or at_detector
    if at_detector or modality in _RADIOGRAPHIC:
        return _radiograph(elements, stated, at_detector, notes)
    return stated


def _pair(elements: Elements, keyword: str) -> Vector | None:
    pair = elements.numbers(keyword, count=2)
    return pair if pair and min(pair) > 0 else None


def _same(one: Vector, other: Vector) -> bool:
    return all(math.isclose(a, b, rel_tol=_SAME_SCALE) for a, b in zip(one, other, strict=True))


def _radiograph(
    elements: Elements, stated: Vector | None, at_detector: Vector | None, notes: list[str]
) -> Vector | None:
    """The rays diverge, so a shadow is larger than what casts it (PS3.3 10.7.1.1)."""
    if calibrated := _pair(elements, "ObjectPixelSpacingInCenterOfBeam"):
        return calibrated
    if stated and elements.text("PixelSpacingCalibrationType"):
        return stated
    if at_detector is None:
        if stated:
            notes.append(
                "the file doesn't say whether its pixel spacing allows for the radiograph's "
                "magnification; if not, the anatomy is smaller than it measures"
            )
        return stated
    if stated and not _same(stated, at_detector):
        return stated
    factor = _magnification(elements)
    if not 1 < factor <= _MOST_MAGNIFICATION:
        notes.append(
            "the pixel spacing is that at the detector, since the file gives no magnification; "
            "the anatomy is smaller than it measures"
        )
        return stated or at_detector
    notes.append(
        f"the detector's pixel spacing is divided by the estimated magnification of {factor:.4g}; "
        "lengths are exact only at the depth that this estimate is for"
    )
    return tuple(length / factor for length in at_detector)


def _magnification(elements: Elements) -> float:
    to_detector = elements.number("DistanceSourceToDetector", "RTImageSID")
    to_patient = elements.number(
        "DistanceSourceToPatient", "DistanceSourceToIsocenter", "RadiationMachineSAD"
    )
    ratio = to_detector / to_patient if to_patient else 0.0
    return elements.number("EstimatedRadiographicMagnificationFactor") or ratio


def _ultrasound(elements: Elements, regions: list[Elements], notes: list[str]) -> Vector | None:
    """An ultrasound image is a screen, on which each region has its own scale and units."""
    scales = [scale for region in regions if (scale := _region_scale(region))]
    if not scales:
        return None
    reach = max(
        region.number(end) / elements.number(size)
        for region in regions
        for end, size in (("RegionLocationMaxX1", "Columns"), ("RegionLocationMaxY1", "Rows"))
    )
    if reach > 1 + _OVERRUN:
        notes.append(
            "the ultrasound regions reach beyond the image, which must have been resized or "
            "cropped since; their scale is not used"
        )
        return None
    if not all(_same(scale, scales[0]) for scale in scales):
        notes.append("the ultrasound regions have different scales, so the image has no spacing")
        return None
    if 0 < reach <= 0.5:
        notes.append(
            "the ultrasound regions cover only a corner of the image; if it has been enlarged "
            "since, their scale no longer holds"
        )
    if any(region.number("RegionSpatialFormat") in (_M_MODE, _SPECTRAL) for region in regions):
        notes.append("the spacing holds in the 2D view, not in the M-mode or Doppler trace")
    return scales[0]


def _region_scale(region: Elements) -> Vector | None:
    units = {region.number(f"PhysicalUnits{axis}Direction") for axis in "YX"}
    scale = tuple(10 * abs(region.number(f"PhysicalDelta{axis}")) for axis in "YX")
    is_section = region.number("RegionSpatialFormat") == _SECTION and units == {_CENTIMETRES}
    return scale if is_section and min(scale) > 0 else None
