use_julia_environment = None
