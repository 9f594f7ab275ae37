Path = None


def trace_path(*a): ...
