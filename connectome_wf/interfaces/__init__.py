"""Thin Nipype interfaces: read, call one function, write."""
