"""One module per command of `pcdm`, each with a click command named `command`."""
