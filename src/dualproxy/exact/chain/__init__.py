"""The exact check of a bound that rests on tightening and branching. See docs/closing.md."""
