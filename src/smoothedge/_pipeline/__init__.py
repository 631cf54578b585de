"""One frozen `Settings` gives one result. The widget, batch runs and the settings file share it."""
