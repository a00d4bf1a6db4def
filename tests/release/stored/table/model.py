from pathlib import Path


def run(parameters):
    Path("was_called").touch()
    a, b = parameters["a"], parameters["b"]
    return {"u": a**2 + b, "v": a * b}
