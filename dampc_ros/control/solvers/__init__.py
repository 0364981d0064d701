"""The solvers that propose plans. None of them is trusted: see `control.certificate`."""
