"""The AF detectors: one module for each model, with their interface in `base.Detector` and their list in `registry`."""
