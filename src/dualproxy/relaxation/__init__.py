"""The SOC relaxation (Model 2), its dual (Model 3) and the completion of dual points."""
