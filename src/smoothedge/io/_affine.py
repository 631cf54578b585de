from ._geometry import upright_affine as _upright  # moved

default_in_itk = lambda spacing: _upright(spacing or (1, 1))  # noqa: E731  # moved
