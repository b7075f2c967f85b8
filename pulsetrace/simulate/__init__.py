"""Simulated PPG: cohorts, labelled windows and the CDAE's pretraining signals."""
