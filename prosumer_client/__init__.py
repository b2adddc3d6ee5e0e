"""One home with solar and a battery."""
