"""Plumbing for JAX and XLA: compiling, derivative rules, chunks, devices and threads."""
