"""The data that stages keep on disk: window stores, subject splits and prediction tables."""
