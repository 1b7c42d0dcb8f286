"""This folder converts simulations to and from other simulators."""
