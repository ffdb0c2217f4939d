"""Floating-point arithmetic with bounds on its errors."""
