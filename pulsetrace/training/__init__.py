"""The training loop that all neural networks use, and the layers that they share."""
