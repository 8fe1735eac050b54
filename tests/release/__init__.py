"""What release 0.1.0 offered and wrote. tools/record_release.py makes the data files here."""
