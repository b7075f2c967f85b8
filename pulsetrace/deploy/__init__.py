"""Models outside the pipeline: ONNX export, and their latency."""
