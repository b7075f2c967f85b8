"""Screening one recording for AF with a saved model: `pulsetrace predict` and `pulsetrace.predict`."""
