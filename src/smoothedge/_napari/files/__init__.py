"""Opening and saving: scans, labels, exports, and a whole piece of work."""
