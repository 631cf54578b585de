"""Edges of one video frame after another."""

from typing import Any, get_args

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.records import EUCLIDEAN, VIEW
from .._base.threads import run_rows
from .._edges.colour import white_level
from .._edges.hysteresis import Bitmaps
from .._edges.masked_image import MaskedImage, in_lab
from .._edges.options import ColorSpace
from .._edges.parameters import SIZE_FOR_THRESHOLDS
from .._gradient.schedule import readable, view_of
from ._adaptation import Adaptation
from ._arguments import as_flag, as_frame, deliver, destination, opencv_threads, ordered_thresholds
from ._translation import GAINS, detection_for, masked_frame, norm_of, plan_for, plane_of

#: The weights of blue, green and red in ITU-R BT.601, which ``cv2.cvtColor`` uses.
_LUMA = np.array([0.114, 0.587, 0.299])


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
    L2gradient : bool
        As in `Canny`. Automatic thresholds always measure the gradient's length.
    color : bool
        Find edges in the colour channels and not in grey. It also finds those between colours of
        equal brightness, and takes longer. Alpha is ignored either way.
    color_space : {"raw", "lab"}
        ``"lab"`` reads frames as photographs, as `smoothedge.canny` does: in colour, and with
        automatic thresholds that keep the outlines of objects and drop most texture. Thresholds
        are then in CIELAB's units, and `color` and `L2gradient` have no effect.
    sensitivity : float
        Above 1 finds more edges and below 1 fewer. It acts only on automatic thresholds.
    adaptation : float
        How much of the way to the latest estimate automatic thresholds move in each frame: above
        0 and at most 1.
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
        L2gradient: bool = False,
        color: bool = False,
        color_space: ColorSpace = "raw",
        sensitivity: float = 1.0,
        adaptation: float = 0.15,
        workers: int | None = None,
    ) -> None:
        self._fixed = ordered_thresholds(threshold1, threshold2)
        if size is None and self._fixed:
            size = SIZE_FOR_THRESHOLDS
        self._size = None if size is None else checks.kernel_size("size", size)
        self._l2, self._color = as_flag("L2gradient", L2gradient), as_flag("color", color)
        self._lab = checks.choice("color_space", color_space, get_args(ColorSpace)) == "lab"
        self._sensitivity = checks.positive("sensitivity", sensitivity)
        self._rate = checks.positive("adaptation", adaptation)
        if self._rate > 1:
            raise ValueError(f"adaptation must be above 0 and at most 1, got {self._rate}")
        if workers is not None:
            workers = checks.integer("workers", workers, minimum=1)
        self._workers = workers
        self.reset()

    @property
    def thresholds(self) -> tuple[float, float] | None:
        """The low and high threshold of the latest frame, in the units of `Canny`.

        Automatic thresholds are None until there has been a frame.
        """
        if self._adaptation is None:
            return self._fixed
        low, high = self._adaptation.thresholds
        return low * GAINS[3], high * GAINS[3]

    def reset(self) -> None:
        """Forget the frames so far. A change of the frames' shape or dtype does this by itself."""
        self._format: tuple[tuple[int, ...], np.dtype[Any]] | None = None
        self._adaptation: Adaptation | None = None
        self._bitmaps: Bitmaps | None = None
        self._grey: Array | None = None
        self._white = 0.0

    def __call__(self, frame: Any, dst: Array | None = None) -> Array:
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
            low, high = self._adaptation.thresholds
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
        self._white = max(self._white, white_level(frame.dtype, lambda: rgb.extent[1]))
        return in_lab(rgb, self._white)

    def _start(self, frame: Array) -> None:
        self.reset()
        rows, columns, channels = frame.shape
        if channels > 1 and not self._color and not self._lab:
            dtype = frame.dtype if frame.dtype == np.uint8 else checks.float_type(frame.dtype)
            self._grey = np.empty((rows, columns), dtype)
        if not self._fixed:
            plan = plan_for(self._size, self._workers or opencv_threads())
            self._adaptation = Adaptation(plan, self._sensitivity, self._rate, self._lab)
        self._format = (frame.shape, frame.dtype)

    def __getstate__(self) -> dict[str, Any]:
        # A copy of the bitmaps would no longer be a view of its own words.
        return self.__dict__ | {"_bitmaps": None}


def _to_grey(frame: Array, grey: Array, workers: int | None) -> Array:
    """Convert BGR or BGRA into `grey`, and return that as rows × columns × 1."""
    from ._grey import bytes_to_grey, numbers_to_grey

    frame = readable(frame)
    if frame.dtype == np.uint8 and frame.strides[1:] not in ((3, 1), (4, 1)):
        frame = np.ascontiguousarray(frame)

    def convert(rows: slice) -> None:
        if frame.dtype == np.uint8:
            bytes_to_grey(frame[rows].ctypes.data, frame.strides[0], frame.strides[1], grey[rows])
        else:
            views = [view_of(frame[rows].transpose(2, 0, 1)), view_of(grey[None, rows])]
            numbers_to_grey(np.array(views, VIEW), _LUMA, *grey[rows].shape)

    run_rows(convert, len(grey), grey.size, workers)
    return grey[..., None]
