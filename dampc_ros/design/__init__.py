"""The offline design of gain and tube, and the check of its assumptions."""
