"""The HTML reports and their figures.

A report is part of every run, so its pictures are made with NumPy and one kernel, and its charts
are SVG.
"""
