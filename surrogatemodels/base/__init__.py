"""What every family of models stands on. Internal: the public names are in ``surrogatemodels``."""
