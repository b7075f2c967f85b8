"""One file per model, behind `base.Detector` and `registry`."""
