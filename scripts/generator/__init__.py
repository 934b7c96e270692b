"""Seeded images with known truth: a scene, the detector's noise, and what struck the detector.

They train the impulse classifier, and give the tests and the tables their cases.
"""
