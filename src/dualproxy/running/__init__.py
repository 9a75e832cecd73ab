"""What every long command stands on: its workers, progress, journal and outputs."""
