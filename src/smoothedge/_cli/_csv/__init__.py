"""CSV files as people save them: their layout, numbers and timestamps."""
