"""Closing one instance's gap by tightening and branching. See docs/closing.md."""
