"""The length, sampling rate and label codes of a window, which all data sources and detectors share."""

FS_HZ = 32
WINDOW_S = 25
WINDOW_SAMPLES = FS_HZ * WINDOW_S

#: A window's accelerometer trace: the mean magnitude, in g, of each half second.
ACCELERATION_HZ = 2
ACCELERATION_SAMPLES = ACCELERATION_HZ * WINDOW_S

#: Quality labels by code. `UNKNOWN` stands for a missing quality or rhythm label.
QUALITIES = ("poor", "acceptable", "excellent")
POOR, ACCEPTABLE, EXCELLENT = range(3)
UNKNOWN = -1
