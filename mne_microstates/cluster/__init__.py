"""Microstate estimators and back-fitting."""
