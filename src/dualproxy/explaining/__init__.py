"""Why an instance has no dispatch, and which limits make one dear."""
