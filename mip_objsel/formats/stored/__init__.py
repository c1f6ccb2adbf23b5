"""Our own files. Each carries a format number."""
