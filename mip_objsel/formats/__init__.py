"""Files in and out, with one reader or writer a module."""
