"""Edges of one video frame after another, with thresholds that follow the scene."""

import math
from collections import deque
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.jit import compiled, inline
from .._base.simd import Pointer, pointer
from .._base.threads import run_rows
from .._edges.colour import white_of
from .._edges.hysteresis import Bitmaps
from .._edges.masked_image import MaskedImage, in_lab
from .._edges.options import ColorSpace
from .._edges.parameters import SIZE_FOR_THRESHOLDS
from .._gradient.plan import FilterPlan
from .._gradient.records import EUCLIDEAN
from .._gradient.sweep import readable
from ._arguments import (
    UMat,
    as_flag,
    as_frame,
    deliver,
    destination,
    opencv_threads,
    ordered_thresholds,
)
from ._canny import GAINS, checked_norm, detection_for, masked_frame, norm_of, plan_for, plane_of

#: The weights of blue, green and red in ITU-R BT.601, and as ``cv2.cvtColor`` has them, in 15 bits.
_LUMA = (0.114, 0.587, 0.299)
_BLUE, _GREEN, _RED = np.uint32(3735), np.uint32(19235), np.uint32(9798)
_HALF, _SHIFT = np.uint32(1 << 14), np.uint32(15)

#: Thresholds follow the median of this many estimates, so that two stray ones change nothing.
_VOTES = 5
#: Frames between estimates, which each cost several frames: in a new scene, and in a known one.
_SOON, _LATER = 8, 60
#: A scene is new if its contrast differs by this factor from that of most estimates.
_CHANGE = 1.2
#: Thresholds lie up to this factor below those for a still, and this many sigmas above the noise.
#: Gaussian noise passes that at one pixel in e^32, which leaves room for noise that is uneven.
_MARGIN, _NOISE_SIGMAS = 3, 8
#: Contrast is taken from about this many rows and columns.
_SAMPLES = 64
_RATE = 0.15


class EdgeStage:
    """A step of a video pipeline that stands for ``cvtColor``, ``GaussianBlur`` and ``Canny``.

    Call it on each frame. It keeps buffers and thresholds between calls, so use one stage for each
    stream, from one thread at a time.

    Parameters
    ----------
    threshold1, threshold2 : float, optional
        As in `Canny` with an aperture of 3. With neither, they are chosen from the frames and
        follow them smoothly.
    size : int or None
        Taps of the smooth kernel. 7 stands for ``GaussianBlur(grey, (5, 5), 1)``. With automatic
        thresholds, None chooses it from the first frame that is not blank.
    L2gradient : bool, optional
        As in `Canny`.
    color : bool, optional
        Find edges in the colour channels and not in grey. It also finds those between colours of
        equal brightness, and takes longer. The default is colour with automatic thresholds, and
        grey with given ones, as after ``cvtColor``. Alpha is ignored either way.
    color_space : {"raw", "lab"}
        ``"lab"`` reads frames as photographs, as `smoothedge.canny` does: in colour, and with
        automatic thresholds that keep the outlines of objects and drop most texture. Thresholds
        are then in CIELAB's units.
    sensitivity : float
        Above 1 finds more edges and below 1 fewer, with automatic thresholds.
    adaptation : float
        How much of the way to their goal automatic thresholds move in a frame: above 0, up to 1.
    workers : int, optional
        The most threads to use. The default follows ``cv2.setNumThreads``.

    Examples
    --------
    >>> import numpy as np
    >>> from smoothedge.opencv import EdgeStage
    >>> stage = EdgeStage(50, 150)
    >>> frame = np.zeros((2, 6, 3), np.uint8)
    >>> frame[:, 3:] = (0, 200, 255)
    >>> stage(frame)
    array([[  0,   0, 255,   0,   0,   0],
           [  0,   0, 255,   0,   0,   0]], dtype=uint8)
    """

    def __init__(
        self,
        threshold1: float | None = None,
        threshold2: float | None = None,
        *,
        size: int | None = 7,
        L2gradient: bool | None = None,
        color: bool | None = None,
        color_space: ColorSpace = "raw",
        sensitivity: float = 1.0,
        adaptation: float = _RATE,
        workers: int | None = None,
    ) -> None:
        self._fixed = ordered_thresholds(threshold1, threshold2)
        if size is None and self._fixed:
            size = SIZE_FOR_THRESHOLDS
        self._size = None if size is None else checks.kernel_size("size", size)
        self._lab = checks.choice("color_space", color_space, get_args(ColorSpace)) == "lab"
        self._l2 = checked_norm(L2gradient, automatic=self._lab or not self._fixed)
        self._color = self._lab or not self._fixed if color is None else as_flag("color", color)
        if self._lab and not self._color:
            raise ValueError("color_space='lab' works in colour; leave out color=False")
        self._sensitivity = checks.positive("sensitivity", sensitivity)
        self._rate = checks.positive("adaptation", adaptation)
        if self._rate > 1:
            raise ValueError(f"adaptation must be above 0 and at most 1, got {self._rate}")
        if self._fixed and (self._sensitivity, self._rate) != (1, _RATE):
            raise ValueError("sensitivity and adaptation act only on automatic thresholds")
        self._workers = None if workers is None else checks.integer("workers", workers, minimum=1)
        self.reset()

    @property
    def thresholds(self) -> tuple[float, float] | None:
        """The low and high threshold of the latest frame, in the units of `Canny`.

        Automatic thresholds are None until there has been a frame.
        """
        if self._adaptation is None:
            return self._fixed
        # An edge between greys is √3 times as strong in three channels as in one.
        raw = self._format and self._format[0][2] > 1 and self._color and not self._lab
        low, high = self._adaptation.thresholds * GAINS[3] / math.sqrt(3 if raw else 1)
        return float(low), float(high)

    def reset(self) -> None:
        """Forget the frames so far. A change of the frames' shape or dtype does this by itself."""
        self._format: tuple[tuple[int, ...], np.dtype[np.generic]] | None = None
        self._adaptation: _Adaptation | None = None
        self._bitmaps: Bitmaps | None = None
        self._grey: Array | None = None
        self._white = 0.0

    def __call__(self, frame: ArrayLike | UMat, dst: Array | UMat | None = None) -> Array:
        """Return the edges of the next frame.

        Parameters
        ----------
        frame : array_like
            Grey, BGR or BGRA, of any real dtype.
        dst : ndarray of uint8, optional
            Where to write the result, such as the previous result. As in OpenCV, an array of
            another shape or dtype is left alone, and a new one is returned.

        Returns
        -------
        ndarray of uint8
            255 on edges and 0 elsewhere.
        """
        frame = as_frame("frame", frame)
        if frame.shape[2] not in (1, 3, 4):
            raise ValueError(f"frame must be grey, BGR or BGRA, got shape {frame.shape}")
        out = destination("dst", dst, frame.shape[:2])
        if self._format != (frame.shape, frame.dtype):
            self._start(frame)
        workers = self._workers or opencv_threads()
        masked = self._prepare(frame, workers)
        if self._adaptation:
            self._adaptation.update(masked)
            plan, norm = plan_for(self._adaptation.plan.sizes[0], workers), EUCLIDEAN
            low, high = self._adaptation.thresholds.tolist()
        else:
            assert self._fixed
            plan = plan_for(self._size, workers)
            norm = EUCLIDEAN if self._lab else norm_of(self._l2, len(masked.values))
            low, high = self._fixed[0] / GAINS[3], self._fixed[1] / GAINS[3]
        self._bitmaps = self._bitmaps or Bitmaps(frame.shape[:2])
        detection = detection_for(masked, plan, low, high, norm)
        detection.write_frame((), plane_of(out), 255, self._bitmaps)
        return deliver(out, dst, None)

    def _prepare(self, frame: Array, workers: int | None) -> MaskedImage:
        """Return the values in which edges are sought."""
        if self._grey is not None:
            return masked_frame(_to_grey(frame, self._grey, workers))
        if not self._lab:
            return masked_frame(frame[..., :3])
        rgb = masked_frame(np.broadcast_to(frame[..., 2::-1], (*frame.shape[:2], 3)))
        # White never falls, or a dark frame of floats or 16 bits would be read on another scale.
        self._white = max(self._white, white_of(rgb.values, rgb.valid, rgb.ndim))
        return in_lab(rgb, self._white)

    def _start(self, frame: Array) -> None:
        self.reset()
        rows, columns, channels = frame.shape
        if channels > 1 and not self._color:
            dtype = frame.dtype if frame.dtype == np.uint8 else checks.float_type(frame.dtype)
            self._grey = np.empty((rows, columns), dtype)
        if not self._fixed:
            plan = plan_for(self._size, self._workers or opencv_threads())
            self._adaptation = _Adaptation(plan, self._sensitivity, self._rate, self._lab)
        self._format = (frame.shape, frame.dtype)

    def __getstate__(self) -> dict[str, object]:
        # A copy of the bitmaps would no longer be a view of its own words.
        return self.__dict__ | {"_bitmaps": None}


class _Adaptation:
    """Automatic thresholds that follow a video without making its edges flicker.

    They are estimated now and then. In between, they follow the light by the frame's contrast.
    """

    def __init__(self, plan: FilterPlan, sensitivity: float, rate: float, photograph: bool) -> None:
        #: It has its size after the first update, and keeps it from the first frame with content.
        self.plan = self._asked = plan
        #: Low and high, in intensity per pixel.
        self.thresholds = np.zeros(2)
        self._sensitivity, self._rate, self._photograph = sensitivity, rate, photograph
        #: The thresholds of the latest estimates, and the contrasts of their frames.
        self._estimates: deque[Array] = deque(maxlen=_VOTES)
        self._contrasts: deque[Array] = deque(maxlen=_VOTES)
        self._age = _LATER

    def update(self, masked: MaskedImage) -> None:
        """Take in the next frame."""
        self._age += 1
        contrast = _contrast(masked)
        if self._is_due(masked, contrast):
            self._estimate(masked, contrast)
        if not self._estimates:
            return
        # Light changes all contrasts alike, and an object that passes does not. A lamp in view
        # holds the range up in any light, so thresholds may fall without it.
        changes = self._changes(contrast)
        light = np.clip(1, changes.min(axis=1), changes[:, :2].max(axis=1))
        goal = np.median(light[:, None] * self._estimates, axis=0)
        # Equal ratios, so that a scene that darkens is followed as fast as one that brightens.
        rate = self._rate if self.thresholds.any() else 1
        self.thresholds = self.thresholds ** (1 - rate) * goal**rate

    def _changes(self, contrast: Array) -> Array:
        """Return how each contrast has changed since each estimate. A blank frame is no change."""
        before = np.array(self._contrasts)
        known = (before > 0) & (contrast > 0)
        return np.asarray(np.divide(contrast, before, out=np.ones_like(before), where=known))

    def _is_due(self, masked: MaskedImage, contrast: Array) -> bool:
        if not self._estimates:  # A camera may start with blank frames.
            return self._age >= _LATER or masked.extent[0] < masked.extent[1]
        alike = (abs(np.log(self._changes(contrast)[:, :2])) < math.log(_CHANGE)).all(axis=1)
        return self._age >= (_LATER if 2 * alike.sum() > _VOTES else _SOON)

    def _estimate(self, masked: MaskedImage, contrast: Array) -> None:
        from .._edges.automatic import choose_from
        from .._edges.resolving import sample_of, with_size

        plan = self.plan if self._estimates else self._asked
        chosen = choose_from(*sample_of(masked), plan, self._sensitivity, self._photograph)
        self.plan, self._age = with_size(plan, chosen), 0
        if (high := chosen.high_threshold) <= 0:
            return
        # The best thresholds for one picture give up its fainter lines to be rid of its busiest
        # texture: a road's markings for the leaves. A later step can drop clutter, but it can't
        # restore a line. So they are lowered, as far as the noise allows.
        floor = _NOISE_SIGMAS * chosen.noise / self._sensitivity
        margin = 1 if self._photograph else np.clip(floor / high, 1 / _MARGIN, 1)
        self._estimates.append(margin * np.array([chosen.low_threshold, high]))
        self._contrasts.append(contrast)


def _contrast(masked: MaskedImage) -> Array:
    """Return the typical difference between neighbours, that from the median, and the range.

    "Typical" is a mean of roots, squared: proportional to the light, and not swayed by a few edges.
    """
    _, rows, columns = masked.values.shape
    # Odd steps keep the grid from following the blocks of a codec.
    down, along = rows // _SAMPLES | 1, columns // _SAMPLES | 1
    left, right = masked.values[:, ::down, :-1:along], masked.values[:, ::down, 1::along]
    finite = (np.isfinite(left) & np.isfinite(right)).all(axis=0)
    if not finite.any():
        return np.zeros(3)
    left, right = left[:, finite] / np.float64(2), right[:, finite] / np.float64(2)  # No overflow.
    differences = np.array([right - left, left - np.median(left, axis=1, keepdims=True)])
    return np.append(np.sqrt(abs(differences)).mean(axis=(1, 2)) ** 2, np.ptp(left))


def _to_grey(frame: Array, grey: Array, workers: int | None) -> Array:
    """Convert BGR or BGRA into `grey`, and return that as rows × columns × 1."""
    frame = np.ascontiguousarray(readable(frame))
    convert = _bytes_to_grey if frame.dtype == np.uint8 else _numbers_to_grey
    run_rows(lambda rows: convert(frame[rows], grey[rows]), len(grey), grey.size, workers)
    return grey[..., None]


@compiled
def _bytes_to_grey(frame: Array, grey: Array) -> None:
    # LLVM vectorises the loop only if the step is a constant when it compiles.
    if frame.shape[2] == 3:
        _weigh_bytes(pointer(frame), 3, pointer(grey), grey.size)
    else:
        _weigh_bytes(pointer(frame), 4, pointer(grey), grey.size)


@inline
def _weigh_bytes(pixels: Pointer, step: int, grey: Pointer, count: int) -> None:
    for x in range(count):
        b, g, r = pixels[step * x], pixels[step * x + 1], pixels[step * x + 2]
        total = np.uint32(b) * _BLUE + np.uint32(g) * _GREEN + np.uint32(r) * _RED + _HALF
        grey[x] = np.uint32(total) >> _SHIFT


@compiled
def _numbers_to_grey(frame: Array, grey: Array) -> None:
    pixels, step, out = pointer(frame), frame.shape[2], pointer(grey)
    for x in range(grey.size):
        b, g, r = pixels[step * x], pixels[step * x + 1], pixels[step * x + 2]
        out[x] = b * _LUMA[0] + g * _LUMA[1] + r * _LUMA[2]
