from .masked_image import clip_to_window as clip_to_window  # moved
from .masked_image import windowed_dtype as windowed_dtype  # moved
