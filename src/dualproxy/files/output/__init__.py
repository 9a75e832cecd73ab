"""Results for people and their programs."""
