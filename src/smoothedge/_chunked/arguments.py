from .tiles import as_chunked_image as as_chunked_image  # moved
