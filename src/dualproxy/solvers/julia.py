JuliaSolver = None
