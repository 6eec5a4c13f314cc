"""Stationary Gaussian random fields: their correlation, and the two ways to draw them, by a
Karhunen–Loève basis or by circulant embedding.
"""
