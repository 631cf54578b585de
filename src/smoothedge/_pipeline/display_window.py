from .pictures import display_window as display_window  # moved
