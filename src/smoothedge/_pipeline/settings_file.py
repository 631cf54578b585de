from .settings import save_settings as save_settings  # moved
