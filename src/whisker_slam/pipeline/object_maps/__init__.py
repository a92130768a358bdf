"""Wires the object mapper and the recogniser to logs, run folders and libraries."""
