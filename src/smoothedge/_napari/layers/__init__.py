"""What the plugin reads from layers, and keeps in them."""
