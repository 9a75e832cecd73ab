"""The work of `verify`: files of certificates, taken to the exact check."""
