"""The calculation kept current as rows arrive: the same functions as on files, over small windows."""
